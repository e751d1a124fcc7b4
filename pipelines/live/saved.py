"""What lasts from one run to the next. Each file has one writer, so no job waits for another.

The refit writes the models. The cycle writes what it has learned by using them: the policy's
memory and each forecaster's record of errors. Loading lays the second over the first.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from dispatch.model.site import Site, SiteState
from dispatch.model.timetable import Each
from dispatch.simulation.control import Setpoint
from dispatch.simulation.policy import Memory, Policy
from feeders.clock import parse_time
from feeders.errors import InputError
from forecasting.ensemble import Ensemble
from forecasting.storage.archive import load_archive, save_archive
from forecasting.storage.saving import from_state, to_state
from pipelines.live.deployed import DeployedSite
from pipelines.terminal import describe_error

VERSION = 1
MODELS_FILE, STATE_FILE = "models.zip", "state.zip"
_MODELS, _STATE = "Gridcast refit", "Gridcast live state"
_FORECASTER = "$forecaster"
_TIMES = ("interval", "measured_at")


@dataclass
class Models:
    """The refit's work.

    Attributes:
        forecasters: by `published SERIES` and `policy SERIES`.
        learned: the entries of the policy's memory that it fitted.
    """

    identity: str
    fitted_at: pd.Timestamp
    forecasters: dict[str, Ensemble] = field(default_factory=dict)
    learned: Memory = field(default_factory=dict)

    @classmethod
    def load(cls, deployed: DeployedSite) -> Self:
        """Raises InputError, with the reason, if there are none that suit the site."""
        if not (path := deployed.live.out / MODELS_FILE).exists():
            raise InputError("no model has been fitted yet")
        try:
            kept = load_archive(path, _MODELS, VERSION)
            forecasters = {key: from_state(one) for key, one in kept["forecasters"].items()}
            fitted_at = parse_time(kept["fitted_at"])
            models = cls(kept["identity"], fitted_at, forecasters, kept["learned"])
        except Exception as error:
            raise InputError(f"the models cannot be loaded: {describe_error(error)}") from None
        if models.identity != deployed.identity:
            raise InputError("the scenario has changed since the models were fitted")
        return models

    def save(self, folder: Path) -> None:
        forecasters = {key: to_state(model) for key, model in self.forecasters.items()}
        kept = vars(self) | {"fitted_at": self.fitted_at.isoformat(), "forecasters": forecasters}
        save_archive(folder / MODELS_FILE, _MODELS, VERSION, kept)

    def fitted(self, role: str, series: str) -> Ensemble:
        if f"{role} {series}" not in self.forecasters:
            raise InputError(f"no model of {series} has been fitted yet")
        return self.forecasters[f"{role} {series}"]


@dataclass
class State:
    """Where the last cycle left off.

    Attributes:
        interval: the start of the interval that it decided.
        stores: their state at that time.
        measured_at: when the state of charge was last read.
        document: what it published.
        learning: the policy's memory and the forecasters' records, as `remember` leaves them.
        appliances: the names that `stores` and `setpoint` have a number for.
    """

    stores: SiteState
    interval: pd.Timestamp | None = None
    setpoint: Setpoint = field(default_factory=Setpoint.self_consumption)
    measured_at: pd.Timestamp | None = None
    document: dict[str, Any] = field(default_factory=dict)
    learning: dict[str, Any] = field(default_factory=dict)
    appliances: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, deployed: DeployedSite, notes: list[str]) -> Self:
        """The saved state; a fresh one if there is none or, with a note, if it is damaged."""
        if (path := deployed.live.out / STATE_FILE).exists():
            try:
                kept = load_archive(path, _STATE, VERSION)
                kept |= {name: kept[name] and parse_time(kept[name]) for name in _TIMES}
                kept.update(stores=SiteState(*kept["stores"]), setpoint=Setpoint(*kept["setpoint"]))
                return cls(**kept)._for(deployed.site)
            except (InputError, KeyError, TypeError) as error:
                notes.append(f"started afresh: {describe_error(error)}")
        return cls(deployed.site.initial_state)._for(deployed.site)

    def _for(self, site: Site) -> Self:
        """The scenario may have changed since: a new appliance has kept to its habit."""
        names = [one.name for one in site.appliances]

        def matched(values: Each) -> Each:
            known = dict(zip(self.appliances, values, strict=False))
            return tuple(known.get(name, math.nan) for name in names)

        stores = self.stores._replace(appliance_kwh=matched(self.stores.appliance_kwh))
        setpoint = self.setpoint._replace(appliance_kw=matched(self.setpoint.appliance_kw))
        return replace(self, stores=stores, setpoint=setpoint, appliances=names)

    def save(self, folder: Path) -> None:
        times = {name: (time := getattr(self, name)) and time.isoformat() for name in _TIMES}
        save_archive(folder / STATE_FILE, _STATE, VERSION, vars(self) | times)

    def restore(self, models: Models) -> Memory:
        """The policy's memory, on the newest models. Those get their records back too."""
        kept = self.learning if self.learning.get("identity") == models.identity else {}
        for key, record in kept.get("records", {}).items():
            # Without a record that it can use, a model goes on from the one it was saved with.
            with suppress(KeyError, TypeError, ValueError, InputError):
                models.forecasters[key].take_residuals(from_state(record))
        fitted_at, packed = kept.get("policy", (None, {}))
        memory: Memory = _unpacked(packed, models)
        is_new = fitted_at != models.fitted_at.isoformat()
        return memory | models.learned if is_new else memory

    def remember(self, policy: Policy, models: Models) -> None:
        records = {key: replace(model, models=[]) for key, model in models.forecasters.items()}
        self.learning = {
            "identity": models.identity,
            "policy": (models.fitted_at.isoformat(), _packed(policy.memory, models)),
            "records": {key: to_state(record) for key, record in records.items()},
        }


def _packed(node: Any, models: Models) -> Any:
    if isinstance(node, dict):
        return {key: _packed(item, models) for key, item in node.items()}
    held = (key for key, model in models.forecasters.items() if model is node)
    return next(({_FORECASTER: key.removeprefix("policy ")} for key in held), node)


def _unpacked(node: Any, models: Models) -> Any:
    if not isinstance(node, dict):
        return node
    if _FORECASTER in node:
        return models.fitted("policy", node[_FORECASTER])
    return {key: _unpacked(item, models) for key, item in node.items()}
