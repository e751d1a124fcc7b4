"""The shape of the problem that a model was fitted for, to which every later history is brought."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from feeders.clock import Duration, count_steps, format_duration
from feeders.errors import InputError
from forecasting.history import History
from forecasting.selection import P5MIN, PREDISPATCH
from forecasting.vintages import Vintages, no_issues

SHORTEST_STEP = pd.Timedelta(minutes=1)
LONGEST_HORIZON = pd.Timedelta(days=14)
MOST_LEADS = 2880


@dataclass(frozen=True)
class Layout:
    """The step, the number of leads, the kind of series, and the names of the inputs."""

    step_seconds: int
    steps: int
    kind: str
    observed: list[str]
    known_ahead: list[str]
    has_issued: bool
    forecasts: list[str] = field(default_factory=list)

    @classmethod
    def shared_by(cls, histories: Sequence[History], horizon: Duration) -> Layout:
        """The layout of the histories that a model learns from, with each input that has begun."""
        if len({history.name for history in histories}) != len(histories) or not histories:
            raise InputError("a model is fitted on one or more histories with different names")
        first, cuts = histories[0], [(one, one.origin.value) for one in histories]
        issued = {n: None for one, now in cuts for n, s in one.forecasts.items() if s.until(now)}
        layout = cls(
            int(first.step.total_seconds()),
            count_steps(horizon, first.step, "the horizon"),
            first.kind,
            _with_values(one.observed for one in histories),
            _with_values(one.known_ahead for one in histories),
            any(one.issued_vintages.until(now) for one, now in cuts)
            and not {P5MIN, PREDISPATCH} & {*issued},
            list(issued),
        )
        if layout.step < SHORTEST_STEP:
            raise InputError("the finest step that can be forecast is 1min; set a longer step")
        if layout.horizon > LONGEST_HORIZON or layout.steps > MOST_LEADS:
            raise InputError(
                f"the horizon may be at most {format_duration(LONGEST_HORIZON)} and {MOST_LEADS} "
                f"steps; {format_duration(layout.horizon)} is {layout.steps} steps"
            )
        return layout

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.step_seconds)

    @property
    def horizon(self) -> pd.Timedelta:
        return self.steps * self.step

    def forecasts_alike(self, other: Layout | None) -> bool:
        """Whether the two differ in their inputs at most, so that one's errors guide the other."""
        return other is not None and (self.step, self.steps, self.kind) == (
            other.step,
            other.steps,
            other.kind,
        )

    def conformed(self, history: History) -> History:
        """The history with just these inputs: those that it lacks are blank."""
        for ours, theirs in (
            (
                f"a step of {format_duration(self.step)}",
                f"a step of {format_duration(history.step)}",
            ),
            (f"the kind {self.kind}", f"the kind {history.kind}"),
        ):
            if ours != theirs:
                raise InputError(f"the model is for {ours}, but {history.name} has {theirs}")
        issued = no_issues() if self.has_issued and history.issued is None else history.issued
        return history.with_parts(
            observed=_columns(history.observed, self.observed),
            known_ahead=_columns(history.known_ahead, self.known_ahead),
            issued=issued if self.has_issued else None,
            forecasts={name: history.forecasts.get(name, Vintages()) for name in self.forecasts},
        )

    def missing_from(self, history: History) -> list[str]:
        """The inputs that the model was fitted with, and that `history` does not have."""
        names = [*self.observed, *self.known_ahead, *self.forecasts]
        lacks_issued = self.has_issued and history.issued is None
        missing = [name for name in names if name not in history.input_names]
        return missing + [f"{history.name} forecast"] * lacks_issued


def _with_values(frames: Iterable[pd.DataFrame | None]) -> list[str]:
    given = [frame for frame in frames if frame is not None]
    return list({name: None for one in given for name in one.columns[one.notna().any()]})


def _columns(frame: pd.DataFrame | None, names: list[str]) -> pd.DataFrame | None:
    if not names:
        return None
    frame = pd.DataFrame() if frame is None else frame
    return frame if list(frame.columns) == names else frame.reindex(columns=names)
