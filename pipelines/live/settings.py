"""The `live:` section of a scenario: what only a deployment needs."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import BeforeValidator, Field, SecretStr, ValidationInfo, field_validator

from feeders.options import parse_region
from feeders.services.web import is_web_address
from pipelines.scenario.study import FilePath, Section, Span

STEP = pd.Timedelta(minutes=5)
"""The NEM's dispatch interval."""


def is_address(text: str) -> bool:
    return "://" in text


def _checked_address(text: str) -> str:
    if not is_web_address(text):
        raise ValueError("write the address as http://host/path or https://host/path")
    return text


class Swarm(Section):
    particles: int = Field(10, ge=2, le=1000)
    iterations: int = Field(20, ge=1, le=1000)


class Live(Section):
    """Addresses are secrets, since they often hold a key; messages name only their host."""

    out: FilePath = Field(Path("live"), description="The folder for plans, models and the store.")
    region: str | None = Field(None, description="Follow this region; by default the data's.")
    soc: SecretStr | None = Field(None, description="A file or address with the state of charge.")
    webhook: SecretStr | None = Field(None, description="An address that each plan is posted to.")
    model: str | None = Field(None, description="The forecaster whose forecasts are published.")
    history_days: int = Field(365, ge=2, le=1460, description="To download and to learn from.")
    stale_prices: Span = timedelta(minutes=15)
    stale_meter: Span = timedelta(days=2)
    stale_soc: Span = timedelta(minutes=10)
    blind_for: Span = Field(timedelta(hours=1), description="Trading on an estimated charge.")
    price_wait: Span = Field(timedelta(seconds=60), description="Into an interval, for its price.")
    grace: Span = Field(timedelta(minutes=2), description="A plan outlives its interval by this.")
    timeout: Span = Field(timedelta(seconds=5), description="For `soc` and `webhook`.")
    tuning: Swarm = Swarm()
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
