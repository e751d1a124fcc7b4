"""The shape of the problem that a model was fitted for, which every later history must match."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from feeders.clock import Duration, count_steps, format_duration
from feeders.errors import InputError
from forecasting.history import History

SHORTEST_STEP = pd.Timedelta(minutes=1)
LONGEST_HORIZON = pd.Timedelta(days=14)
MOST_LEADS = 2880


@dataclass(frozen=True)
class Layout:
    step_seconds: int
    steps: int
    kind: str
    observed: list[str]
    known_ahead: list[str]
    has_issued: bool

    @classmethod
    def of(cls, history: History, steps: int) -> Layout:
        return cls(
            int(history.step.total_seconds()),
            steps,
            history.kind,
            [] if history.observed is None else list(history.observed.columns),
            [] if history.known_ahead is None else list(history.known_ahead.columns),
            history.issued is not None,
        )

    @classmethod
    def shared_by(cls, histories: Sequence[History], horizon: Duration) -> Layout:
        """The one layout of all the histories that a model is to learn from."""
        if len({history.name for history in histories}) != len(histories) or not histories:
            raise InputError("a model is fitted on one or more histories with different names")
        layout = cls.of(histories[0], count_steps(horizon, histories[0].step, "the horizon"))
        if layout.step < SHORTEST_STEP:
            raise InputError("the finest step that can be forecast is 1min; set a longer step")
        if layout.horizon > LONGEST_HORIZON or layout.steps > MOST_LEADS:
            raise InputError(
                f"the horizon may be at most {format_duration(LONGEST_HORIZON)} and {MOST_LEADS} "
                f"steps; {format_duration(layout.horizon)} is {layout.steps} steps"
            )
        for history in histories[1:]:
            layout.check(history)
        return layout

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.step_seconds)

    @property
    def horizon(self) -> pd.Timedelta:
        return self.steps * self.step

    def conformed(self, history: History) -> History:
        """The history with this layout's inputs: AEMO's forecasts can begin or cease."""
        if self.has_issued != (history.issued is not None):
            times = history.target.index[:0]
            none = pd.DataFrame({"issued": times, "time": times, "value": 0.0})
            history = replace(history, issued=none if self.has_issued else None)
        self.check(history)
        return history

    def check(self, history: History) -> None:
        """Refuse a history of another shape, naming the difference."""
        if (other := Layout.of(history, self.steps)) == self:
            return
        for ours, theirs in zip(self._described(), other._described(), strict=True):
            if ours != theirs:
                raise InputError(f"the model is for {ours}, but {history.name} has {theirs}")

    def _described(self) -> list[str]:
        return [
            f"a step of {format_duration(self.step)}",
            f"the kind {self.kind}",
            f"observed inputs ({', '.join(self.observed) or 'none'})",
            f"known-ahead inputs ({', '.join(self.known_ahead) or 'none'})",
            "AEMO's forecasts as an input" if self.has_issued else "no forecasts from AEMO",
        ]
