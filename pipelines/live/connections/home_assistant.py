"""A home behind Home Assistant: readings from its entities, and orders through its scripts."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from dispatch.model.site import Site
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_count
from feeders.series.track import from_series
from feeders.services.home_assistant import (
    FIVE_MINUTES,
    HOUR,
    TOKEN_VARIABLE,
    EntityState,
    HomeAssistantClient,
)
from feeders.services.web import DownloadError, is_web_address, token_in
from pipelines.live.connection import Connection, Deployment, Finding, Reading
from pipelines.live.connections.charge import charge_share
from pipelines.live.connections.inverter import Inverter, InverterCommand
from pipelines.live.overrides import Mode
from pipelines.scenario.loading import DATA
from pipelines.scenario.study import Section

Entity = Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9_]+$")]
Entities = Annotated[
    tuple[Entity, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Script = Annotated[str, Field(pattern=r"^script\.[a-z0-9_]+$", max_length=100)]

PACKAGE = DATA / "home-assistant" / "gridcast.yaml"
PLAN_SENSOR = "sensor.gridcast_plan"
_SCRIPT_TIMEOUT_S = 30
_HISTORY_TIMEOUT_S = 120


class VehicleEntities(Section):
    soc: Entity
    """The vehicle's charge, in %."""
    plugged_in: Entity | None = None
    """An entity that is `on` while it is plugged in. Without one, it is taken to be."""


class HomeAssistant(Section):
    """A Home Assistant to read and command. Its token is GRIDCAST_HOME_ASSISTANT_TOKEN."""

    url: SecretStr
    """Its address, such as `http://homeassistant.local:8123`."""
    soc: Entity | None = None
    """The battery's charge, in % or as energy."""
    load: Entities = ()
    """What the home uses, apart from the battery and the scenario's appliances: a sensor of power
    or of total energy, or several to add up. Its long-term statistics become the history."""
    pv: Entities = ()
    """What the panels make, likewise."""
    battery: Entity | None = None
    """The battery's power."""
    battery_positive: Literal["charging", "discharging"] = "charging"
    """What the battery is doing when that sensor is above zero."""
    vehicles: dict[str, VehicleEntities] = Field(default_factory=dict)
    """Each electric vehicle's entities, by the name of its appliance."""
    scripts: dict[Mode, Script] = Field(default_factory=dict)
    """Your script for each mode. Those for `charge` and `export` are handed `power_kw`.
    Self-consumption stands in for a mode that has none."""
    control: bool = False
    """Whether the scripts are run. Until then it is a dry run, shown in sensor.gridcast_plan."""
    tolerance_kw: float = Field(0.5, ge=0)
    """A smaller change of power than this is not sent, to spare the inverter's flash memory."""

    @field_validator("url")
    @classmethod
    def _is_address(cls, url: SecretStr) -> SecretStr:
        if not is_web_address(url.get_secret_value()):
            raise ValueError("write the address as http://HOST:8123")
        return url

    @model_validator(mode="after")
    def _can_fall_back(self) -> Self:
        if self.control and Mode.SELF_CONSUME not in self.scripts:
            raise ValueError("control needs a script for self-consume, to fall back on")
        return self

    def connect(self, deployment: Deployment) -> Connection:
        if deployment.site is None:
            raise InputError("live.home_assistant is for one site, not for a community")
        names = [appliance.name for appliance in deployment.site.appliances]
        if unknown := set(self.vehicles) - set(names):
            raise InputError(
                f"live.home_assistant.vehicles: the site has no appliance named {min(unknown)!r}"
            )
        return HomeAssistantConnection(self, deployment.site, deployment.timeout.total_seconds())


class HomeAssistantConnection(Connection):
    name = "Home Assistant"

    def __init__(self, settings: HomeAssistant, site: Site, timeout_s: float) -> None:
        self._settings, self._timeout_s = settings, timeout_s
        self._capacity_kwh = site.physics.battery.capacity_kwh
        meters = {"load": settings.load, "pv": settings.pv}
        self._meters = {name: entities for name, entities in meters.items() if entities}
        self.gives = frozenset(self._meters) | ({"soc"} if settings.soc else set())
        self.secrets = tuple(filter(None, [token_in(TOKEN_VARIABLE)]))

    def history(self, since: pd.Timestamp, now: pd.Timestamp) -> Dataset | None:
        return self._recorded(since, now, (HOUR, FIVE_MINUTES), _HISTORY_TIMEOUT_S)

    def fetch(self, now: pd.Timestamp) -> Dataset | None:
        return self._recorded(now - 2 * HOUR, now, (FIVE_MINUTES,), self._timeout_s)

    def read(self, now: pd.Timestamp) -> Reading:
        """A state is current until it is `unavailable`: its own time moves only when it changes."""
        problems: list[str] = []

        def tried(measure: Callable[[], float | None]) -> float | None:
            try:
                return measure()
            except DownloadError:
                raise
            except InputError as error:
                problems.append(str(error))
                return None

        with self._client(self._timeout_s) as client:
            vehicles = {
                name: tried(partial(_vehicle_share, client, entities))
                for name, entities in self._settings.vehicles.items()
            }
            return Reading(
                time=now,
                soc=tried(partial(self._battery_share, client)),
                battery_kw=tried(partial(self._battery_kw, client)),
                load_kw=tried(partial(_total_kw, client, self._settings.load)),
                pv_kw=tried(partial(_total_kw, client, self._settings.pv)),
                ev_soc={name: share for name, share in vehicles.items() if share is not None},
                problems=tuple(problems),
            )

    def publish(self, name: str, document: Mapping[str, Any]) -> None:
        if name != "plan":
            return
        settings, command = self._settings, self._command(document)
        shown = {key: document[key] for key in ("summary", "status", "expires", "synthetic")}
        shown |= {"power_kw": command.power_kw, "dry_run": not settings.control}
        with self._client(self._timeout_s) as client:
            client.show(PLAN_SENSOR, command.mode, shown | {"friendly_name": "Gridcast plan"})
        if not settings.control:
            return
        if document["synthetic"]:
            raise InputError("the plan rests on synthetic data, so the inverter was not commanded")
        lasting = pd.Timestamp(document["expires"]) - pd.Timestamp.now("UTC")
        with self._client(max(self._timeout_s, _SCRIPT_TIMEOUT_S)) as client:
            self._inverter(client).follow(command, lasting.total_seconds())

    def check(self, now: pd.Timestamp) -> list[Finding]:
        try:
            with self._client(self._timeout_s) as client:
                findings = [Finding(self.name, f"version {client.version()} answers")]
                findings += self._check_readings(now) + self._check_history(now)
                return findings + self._check_control(client)
        except InputError as error:
            mend = f"check the url, and put an administrator's long-lived token in {TOKEN_VARIABLE}"
            return [Finding(self.name, str(error), mend)]

    def _client(self, timeout_s: float) -> HomeAssistantClient:
        return HomeAssistantClient(self._settings.url.get_secret_value(), timeout_s)

    def _inverter(self, client: HomeAssistantClient) -> Inverter:
        return Inverter(client, self._settings.scripts, self._settings.tolerance_kw)

    def _command(self, plan: Mapping[str, Any]) -> InverterCommand:
        mode, scripts = Mode(plan["mode"]), self._settings.scripts
        if scripts and mode not in scripts:
            return InverterCommand(Mode.SELF_CONSUME)
        return InverterCommand(mode, plan["mode_kw"])

    def _recorded(
        self,
        since: pd.Timestamp,
        now: pd.Timestamp,
        steps: tuple[pd.Timedelta, ...],
        timeout_s: float,
    ) -> Dataset | None:
        """Where a dataset has both steps, the finer one stands."""
        if not self._meters:
            return None
        tracks = []
        with self._client(timeout_s).statistics() as statistics:
            for name, entities in self._meters.items():
                for step in steps:
                    power_kw = statistics.power_kw(entities, since, now.floor(step), step)
                    tracks.append(
                        from_series(power_kw, step, name=name, unit="kW", source=self.name)
                    )
        return Dataset(tracks)

    def _battery_share(self, client: HomeAssistantClient) -> float | None:
        if self._settings.soc is None:
            return None
        return _charge(_state(client, self._settings.soc), self._capacity_kwh)

    def _battery_kw(self, client: HomeAssistantClient) -> float | None:
        if self._settings.battery is None:
            return None
        power_kw = _state(client, self._settings.battery).power_kw()
        return power_kw if self._settings.battery_positive == "charging" else -power_kw

    def _check_readings(self, now: pd.Timestamp) -> list[Finding]:
        reading, mend = self.read(now), "name an entity that has a value and a unit"
        powers = {"battery": reading.battery_kw, "load": reading.load_kw, "PV": reading.pv_kw}
        shares = {"charge": reading.soc, **reading.ev_soc}
        seen = [f"{name} {share:.0%}" for name, share in shares.items() if share is not None]
        seen += [f"{name} {power:z.2f} kW" for name, power in powers.items() if power is not None]
        found = [Finding("Home Assistant's readings", ", ".join(seen))] if seen else []
        return found + [Finding("Home Assistant's readings", p, mend) for p in reading.problems]

    def _check_history(self, now: pd.Timestamp) -> list[Finding]:
        findings, client = [], self._client(_HISTORY_TIMEOUT_S)
        for name, entities in self._meters.items():
            subject = f"Home Assistant's history of {name}"
            try:
                with client.statistics() as statistics:
                    hours = len(statistics.power_kw(entities, now - 365 * 24 * HOUR, now, HOUR))
            except InputError as error:
                mend = "choose a sensor that has a state_class, and that the recorder includes"
                findings.append(Finding(subject, str(error), mend))
            else:
                findings.append(
                    Finding(subject, f"{show_count(hours // 24, 'day')} in the past year")
                )
        return findings

    def _check_control(self, client: HomeAssistantClient) -> list[Finding]:
        scripts, subject = self._settings.scripts, "Home Assistant's control"
        findings = [
            Finding(subject, f"there is no {script}", "write that script, or correct its name")
            for script in sorted(set(scripts.values()) - client.services())
        ]
        if scripts:
            try:
                self._inverter(client).require_guard()
            except InputError as error:
                mend = f"copy {PACKAGE} into Home Assistant's packages, and turn its automation on"
                findings.append(Finding(subject, str(error), mend))
        state = "on" if self._settings.control else "off, so this is a dry run"
        if scripts and (lacking := [mode for mode in Mode if mode not in scripts]):
            state += f"; self-consume stands in for {', '.join(lacking)}"
        return findings or [Finding(subject, state)]


def _state(client: HomeAssistantClient, entity: str) -> EntityState:
    if (state := client.state(entity)) is None:
        raise InputError(f"there is no entity {entity}")
    return state


def _total_kw(client: HomeAssistantClient, entities: tuple[str, ...]) -> float | None:
    """None for counters of energy, which do not tell the power of the moment."""
    states = [_state(client, entity) for entity in entities]
    if not states or any(state.is_energy for state in states):
        return None
    return sum(state.power_kw() for state in states)


def _vehicle_share(client: HomeAssistantClient, vehicle: VehicleEntities) -> float | None:
    if vehicle.plugged_in and _state(client, vehicle.plugged_in).text != "on":
        return None
    return _charge(_state(client, vehicle.soc))


def _charge(state: EntityState, capacity_kwh: float | None = None) -> float:
    number = state.number()
    if state.unit == "%":
        reading = {"soc_percent": number}
    elif state.is_energy and capacity_kwh:
        reading = {"energy_kwh": state.energy_kwh()}
    else:
        raise InputError(f"{state.entity} is in {state.unit[:20] or 'no unit'}, not in %")
    try:
        return charge_share(reading, capacity_kwh or 1.0)
    except InputError as error:
        raise InputError(f"{state.entity}: {error}") from None
