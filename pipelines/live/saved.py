"""What lasts from one run to the next. Each file has one writer, so no job waits for another.

The refit writes the models. The cycle writes what it has learned by using them: the policy's
memory and each forecaster's errors since the refit. Loading lays the second over the first.

Version 1 of both files had a `published` and a `policy` forecaster for a series, and kept every
error and every array in the state's own file.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd

from dispatch.model.site import Site, SiteState
from dispatch.model.timetable import Each
from dispatch.simulation.control import Setpoint
from dispatch.simulation.policy import Memory, Policy
from feeders.clock import parse_time
from feeders.errors import InputError
from forecasting.ensemble import Ensemble
from forecasting.history import History
from forecasting.storage.archive import load_archive, save_archive
from forecasting.storage.saving import from_state, to_state
from pipelines.live.array_files import ArrayFiles
from pipelines.terminal import describe_error

VERSION = 2
MODELS_FILE, STATE_FILE, ARRAYS_FOLDER = "models.zip", "state.zip", "arrays"
_MODELS, _STATE = "Gridcast refit", "Gridcast live state"
FORECASTERS = "models"
"""Where a policy's memory holds its fitted forecasters. Here they are the refit's to keep."""
_TIMES = ("interval", "measured_at", "kept_at")

Kept = TypeVar("Kept")


@dataclass
class Models:
    """The refit's work.

    Attributes:
        identity: stands for the settings that they were fitted for.
        forecasters: by series.
        learned: the entries of the policy's memory that it fitted.
    """

    identity: str
    fitted_at: pd.Timestamp
    forecasters: dict[str, Ensemble] = field(default_factory=dict)
    learned: Memory = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> "Models":
        """Raises InputError, with the reason, if there are none."""
        if not (path := folder / MODELS_FILE).exists():
            raise InputError("no model has been fitted yet")
        try:
            kept = load_archive(path, _MODELS, VERSION)
            states = _by_series(kept["forecasters"])
            forecasters = {series: from_state(state) for series, state in states.items()}
            fitted_at = parse_time(kept["fitted_at"])
            return cls(kept["identity"], fitted_at, forecasters, kept["learned"])
        except Exception as error:
            raise InputError(f"the models cannot be loaded: {describe_error(error)}") from None

    @classmethod
    def in_use(cls, folder: Path) -> "Models":
        """As `load`, but read only once for each refit. They are shared, so never fit them."""
        try:
            stat = (folder / MODELS_FILE).stat()
        except OSError:
            return cls.load(folder)
        return _loaded(folder, (stat.st_ino, stat.st_mtime_ns, stat.st_size))

    def save(self, folder: Path) -> None:
        forecasters = {series: to_state(model) for series, model in self.forecasters.items()}
        kept = vars(self) | {"fitted_at": self.fitted_at.isoformat(), "forecasters": forecasters}
        save_archive(folder / MODELS_FILE, _MODELS, VERSION, kept)

    def inputs_used(self, histories: Mapping[str, History]) -> list[str]:
        """The inputs that these histories have, and that their forecasters were fitted with."""
        used = [
            name
            for series, model in self.forecasters.items()
            if series in histories and model.layout
            for name in model.layout.conformed(histories[series]).input_names
            if name in histories[series].input_names
        ]
        return list(dict.fromkeys(used))

    def as_memory(self) -> Memory:
        """The forecasters, as a policy remembers those that it has fitted itself."""
        fitted_ns = self.fitted_at.value
        return {
            name: {"model": one, "fitted_ns": fitted_ns} for name, one in self.forecasters.items()
        }

    def forecaster(self, series: str) -> Ensemble:
        if series not in self.forecasters:
            raise InputError(f"no model of {series} has been fitted yet")
        return self.forecasters[series]


@lru_cache(maxsize=1)
def _loaded(folder: Path, _stamp: tuple[int, ...]) -> Models:
    return Models.load(folder)


@dataclass
class State:
    """Where the last cycle left off.

    Attributes:
        interval: the start of the interval that it decided.
        stores: their state at that time.
        measured_at: when the state of charge was last read.
        kept_at: when a plan and its forecasts last went into the store.
        document: the plan that it published.
        seen: what the status says of the feeds and the equipment.
        learning: the policy's memory and the forecasters' records, as `remember` leaves them.
        appliances: the names that `stores` and `setpoint` have a number for.
    """

    stores: SiteState
    interval: pd.Timestamp | None = None
    setpoint: Setpoint = field(default_factory=Setpoint.self_consumption)
    measured_at: pd.Timestamp | None = None
    kept_at: pd.Timestamp | None = None
    document: dict[str, Any] = field(default_factory=dict)
    seen: dict[str, Any] = field(default_factory=dict)
    learning: dict[str, Any] = field(default_factory=dict)
    appliances: list[str] = field(default_factory=list)
    _files_read: frozenset[str] = frozenset()

    @classmethod
    def load(cls, folder: Path, site: Site, notes: list[str]) -> Self:
        """The saved state; a fresh one if there is none or, with a note, if it is damaged."""
        if (path := folder / STATE_FILE).exists():
            try:
                kept, files = (
                    load_archive(path, _STATE, VERSION),
                    ArrayFiles(folder / ARRAYS_FOLDER),
                )
                kept |= {name: kept.get(name) and parse_time(kept[name]) for name in _TIMES}
                kept.update(stores=SiteState(*kept["stores"]), setpoint=Setpoint(*kept["setpoint"]))
                try:
                    kept["learning"] = files.get(kept["learning"])
                except InputError as error:
                    notes.append(f"the policy's memory is lost: {error}")
                    kept["learning"] = {}
                return cls(**kept, _files_read=frozenset(files.used))._for(site)
            except (InputError, OSError, KeyError, TypeError) as error:
                notes.append(f"started afresh: {describe_error(error)}")
        return cls(site.initial_state)._for(site)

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
        files = ArrayFiles(folder / ARRAYS_FOLDER, self._files_read)
        kept = vars(self) | {"learning": files.put(self.learning)}
        kept |= {name: kept[name] and kept[name].isoformat() for name in _TIMES}
        del kept["_files_read"]
        save_archive(folder / STATE_FILE, _STATE, VERSION, kept)
        files.remove_others()

    def is_for(self, identities: Sequence[str]) -> bool:
        """Whether the policy's memory was made under the settings that these stand for."""
        return self.learning.get("identity") in identities

    def restore(self, models: Models, identities: Sequence[str]) -> Memory:
        """The policy's memory, on the newest models. Those get their records back too."""
        for series, record in _by_series(self.learning.get("records", {})).items():
            # Without a record that it can use, a model goes on from the one it was saved with.
            with suppress(KeyError, TypeError, ValueError, InputError):
                model, used = models.forecasters[series], from_state(record)
                if model.members == used.members:
                    model.take_residuals(used)
        fitted_at, saved = self.learning.get("policy", (None, {}))
        learned = deepcopy(models.learned) | {FORECASTERS: models.as_memory()}
        is_refitted = fitted_at != models.fitted_at.isoformat()
        if not self.is_for(identities) or (is_refitted and self.learning.get("on_old_models")):
            return learned
        memory: Memory = saved | {FORECASTERS: learned[FORECASTERS]}
        return memory | learned if is_refitted else memory

    def remember(self, policy: Policy, models: Models, identities: Sequence[str]) -> None:
        memory = {key: entry for key, entry in policy.memory.items() if key != FORECASTERS}
        self.learning = {
            "identity": identities[0],
            "on_old_models": models.identity not in identities,
            "policy": (models.fitted_at.isoformat(), memory),
            "records": {
                series: to_state(model.residuals_since(models.fitted_at))
                for series, model in models.forecasters.items()
            },
        }

    def forget_policy(self) -> None:
        """Should the policy fail, its memory may be the cause, so the next cycle starts without."""
        self.learning = {key: kept for key, kept in self.learning.items() if key != "policy"}


def _by_series(kept: Mapping[str, Kept]) -> dict[str, Kept]:
    """Of version 1's `published SERIES` and `policy SERIES`, the policy's stands."""
    return {key.rpartition(" ")[2]: kept[key] for key in sorted(kept, reverse=True)}
