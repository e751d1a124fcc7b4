"""Control by the learned marginal value of stored energy."""

from functools import cached_property

import numpy as np

from dispatch.planners.marginal_value import as_curve
from dispatch.policies.learned.model import Model, estimate, fit, past_features
from dispatch.policies.learned.typical import TypicalDay, day_start, typical_day
from dispatch.policies.valuing import Estimate, Valuation, ValuePolicy
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats
from feeders.clock import parse_duration

LEAST_DAYS = 10
_MOST_DAYS = 730
_RELEARN_EVERY = "45d"
# A day's estimates are made at 10:00 market time, with a model fitted on data up to midnight.
# That leaves a deployment the night to fit it, apart from its control cycle.
_NIGHT_HOURS = 10


class LearnedValue(ValuePolicy):
    """A network estimates the value of a stored kWh, and this interval's price if it is unknown.

    It learns corrections to what recent days suggest, and so has a sound answer before it has
    learned anything. It reads the price's inputs directly, and uses no forecaster. It is refitted
    every 45 days, or every `refit_every` if that is set, and sooner whenever its history has grown
    by a third.
    """

    name = "learned-value"

    def value(self, now: Moment) -> Valuation:
        (marginal, price), _ = self.estimates(now)
        return Valuation(as_curve(now.physics.battery, marginal), price)

    def estimates(self, now: Moment) -> tuple[Estimate, Estimate]:
        """As learned, and as on recent days."""
        start = day_start(now)
        day = self._days.get(now.tick - now.position + start) or self._typical(now.earlier(start))
        typical = day.rows(slice(now.position - start, now.position - start + 1))
        learned = estimate(now, typical, self._model(now, start, self.forecasts.may_fit))
        return learned, Estimate(typical.marginal[0], float(typical.spot[0]) * 1000)

    def prepare(self, now: Moment) -> None:
        """Fit now any model that the next day will need, if its data is all in."""
        self._model(now, day_start(now), may_fit=True)
        start = now.position + -now.tick % now.steps_per_day
        cut = start - now.steps_in(_NIGHT_HOURS)
        if cut <= now.position and self._is_due(now, cut):
            self.memory["prepared"] = self._fitted(now, cut)

    def _model(self, now: Moment, start: int, may_fit: bool) -> Model | None:
        cut = start - now.steps_in(_NIGHT_HOURS)
        if self._is_due(now, cut) and (may_fit or self._is_prepared(now, cut)):
            self.memory[_entry(now)] = self._fitted(now, cut)
            self.memory.pop("prepared", None)
        return self.memory.get(_entry(now))

    def _is_due(self, now: Moment, cut: int) -> bool:
        if cut < LEAST_DAYS * now.steps_per_day:
            return False
        if (model := self.memory.get(_entry(now))) is None:
            return True
        age = now.tick - now.position + cut - model["tick"]
        return not 0 <= age < min(self._relearn_hours / now.hours, model["seen"] / 3)

    def _is_prepared(self, now: Moment, cut: int) -> bool:
        prepared = self.memory.get("prepared", {})
        return (prepared.get("tick"), prepared.get("entry")) == (now.earlier(cut).tick, _entry(now))

    def _fitted(self, now: Moment, cut: int) -> Model:
        if self._is_prepared(now, cut):
            return dict(self.memory["prepared"])
        then, stop = now.earlier(cut), cut
        days: dict[int, TypicalDay] = {}  # by the position at which each ends
        while stop > now.steps_per_day and len(days) < _MOST_DAYS:
            start = day_start(now.earlier(stop - 1))
            days[stop] = self._typical(now.earlier(start)).rows(slice(stop - start))
            stop = start
        days = dict(reversed(days.items()))
        typical = TypicalDay(*(np.concatenate(field) for field in zip(*days.values(), strict=True)))
        last = self.memory.get(_entry(now))
        last = last if last and last["tick"] < then.tick else None  # or it has seen what follows
        model = fit(then, typical, self._features_of(now, days), _knows_its_price(now), last)
        return {**model, "tick": then.tick, "seen": cut - stop, "entry": _entry(now)}

    def _features_of(self, now: Moment, days: dict[int, TypicalDay]) -> Floats:
        """One row for each interval of those days. Most were worked out for the last fit."""
        held, price_known = self._features.copy(), _knows_its_price(now)
        self._features.clear()
        for stop, day in days.items():
            end = now.earlier(stop)
            key = end.tick, price_known
            self._features[key] = held[key] if key in held else past_features(end, day, price_known)
        return np.concatenate(list(self._features.values()))

    def _typical(self, then: Moment) -> TypicalDay:
        if then.tick not in self._days:
            self._days[then.tick] = typical_day(then)
            self._days.pop(then.tick - (_MOST_DAYS + 2) * then.steps_per_day, None)
        return self._days[then.tick]

    @cached_property
    def _days(self) -> dict[int, TypicalDay]:
        """Not part of the memory, since the data gives it again."""
        return {}

    @cached_property
    def _features(self) -> dict[tuple[int, bool], Floats]:
        """Those of the last fit, by the end of each day and whether its prices were known."""
        return {}

    @cached_property
    def _relearn_hours(self) -> float:
        return float(
            parse_duration(self.forecasts.refit_every or _RELEARN_EVERY).total_seconds() / 3600
        )


def _knows_its_price(now: Moment) -> bool:
    """The spot price is known, or the tariff does not follow it."""
    return now.price_known or not now.rates.follows_spot


def _entry(now: Moment) -> str:
    """The model's key in saved files. Knowing the price calls for another than guessing it."""
    return "worth" if _knows_its_price(now) else "worth_and_price"
