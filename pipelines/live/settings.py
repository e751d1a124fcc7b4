"""The `live:` section of a scenario: what only a deployment needs."""

from datetime import timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Self

import pandas as pd
from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from feeders.options import parse_region
from feeders.services.web import is_web_address
from pipelines.live.connection import Connection, Deployment
from pipelines.live.connections.amber import Amber
from pipelines.live.connections.home_assistant import HomeAssistant
from pipelines.live.connections.mqtt import Mqtt
from pipelines.scenario.study import FilePath, Section, Span

STEP = pd.Timedelta(minutes=5)
"""The NEM's dispatch interval."""


def is_address(text: str) -> bool:
    return "://" in text


def is_loopback_host(host: str) -> bool:
    """Whether only this machine can reach a name or an IP address."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _checked_address(text: str) -> str:
    if not is_web_address(text):
        raise ValueError("write the address as http://host/path or https://host/path")
    return text


class Swarm(Section):
    """The weekly search for RIPPR's settings."""

    particles: int = Field(10, ge=2, le=1000, description="Candidates in each round.")
    iterations: int = Field(20, ge=1, le=1000, description="Rounds.")


class PageSettings(Section):
    """The status page, which is served only if it has a port."""

    port: int | None = Field(None, ge=0, le=65535, description="0 takes any free one.")
    host: str = Field("127.0.0.1", description="Any address but loopback needs a token.")
    token: SecretStr | None = Field(
        None, description="Asked of every request; also from GRIDCAST_PAGE_TOKEN."
    )

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (
            is_loopback_host(self.host) or (self.token and self.token.get_secret_value().strip())
        ):
            raise ValueError("others can reach a page on that host, so set GRIDCAST_PAGE_TOKEN")
        return self


class Live(Section):
    """Addresses are secrets, since they often hold a key; messages name only their host."""

    out: FilePath = Field(
        Path("live"),
        description="The folder for plans, models and the store, on a local disk. By default "
        "live/NAME beside the scenario, or for a bundled one in the working folder.",
    )
    region: str | None = Field(None, description="Follow this region; by default the data's.")
    soc: SecretStr | None = Field(
        None,
        description="A file or address with the state of charge; also from GRIDCAST_SOC. "
        "GRIDCAST_SOC_TOKEN is sent as a bearer token.",
    )
    webhook: SecretStr | None = Field(
        None,
        description="An address that each plan is posted to, with one retry; also from "
        "GRIDCAST_WEBHOOK. GRIDCAST_WEBHOOK_TOKEN is sent as a bearer token.",
    )
    mqtt: Mqtt | None = Field(None, description="A broker; its url also from GRIDCAST_MQTT.")
    home_assistant: HomeAssistant | None = Field(None, description="Its entities and scripts.")
    amber: Amber | None = Field(None, description="Amber Electric's prices and usage.")
    page: PageSettings = Field(PageSettings(), description="The status page.")
    model: str | None = Field(
        None,
        description="The forecaster of each series that control.models does not name. By default "
        "a market scenario's first, or else whatever the policy picks in a backtest.",
    )
    history_days: int = Field(365, ge=2, le=1460, description="To download and to learn from.")
    stale_prices: Span = Field(timedelta(minutes=15), description="Older prices end trading.")
    stale_meter: Span = Field(timedelta(days=2), description="Older meter data ends trading.")
    stale_soc: Span = Field(timedelta(minutes=10), description="An older reading is not used.")
    blind_for: Span = Field(timedelta(hours=1), description="Trading on an estimated charge.")
    price_wait: Span = Field(timedelta(seconds=60), description="Into an interval, for its price.")
    grace: Span = Field(timedelta(minutes=2), description="A plan outlives its interval by this.")
    timeout: Span = Field(timedelta(seconds=5), description="For each request to the equipment.")
    keep_plans_every: Span = Field(
        timedelta(hours=1),
        description="How often a plan and its forecasts go in the store; every setpoint does. "
        "5min keeps them all, at twelve times the room.",
    )
    prefect: bool = Field(True, description="False serves without Prefect, and so without its UI.")
    keep_runs: Span | None = Field(
        timedelta(days=30),
        description="How long Prefect keeps a cycle's run; null is for ever. Runs that Gridcast "
        "0.1.0 made are deleted only if this is set.",
    )
    tuning: Swarm = Field(Swarm(), description="The weekly search for RIPPR's settings.")
    schedules: dict[str, Annotated[str, BeforeValidator(str)] | None] = Field(
        default_factory=dict, description="By job: cron in market time, a duration, or null."
    )

    @field_validator("region")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        return None if region is None else parse_region(region)

    @field_validator("soc", "webhook")
    @classmethod
    def _reachable(cls, place: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if place is None:
            return None
        text = place.get_secret_value().strip()
        if info.field_name == "webhook" or is_address(text):
            return SecretStr(_checked_address(text))
        return SecretStr(str((info.context or {}).get("folder", Path()) / Path(text).expanduser()))

    @property
    def store(self) -> Path:
        return self.out / "store"

    def connections(self, deployment: Deployment) -> list[Connection]:
        """Those that the section names. Making them touches nothing."""
        named = (self.mqtt, self.home_assistant, self.amber)
        return [settings.connect(deployment) for settings in named if settings is not None]
