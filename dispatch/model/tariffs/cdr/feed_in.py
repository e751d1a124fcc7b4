"""A plan's feed-in entries, sorted into the alternatives that a household can be on.

The standard does not say how entries combine. Retailers use them for the later steps of one rate,
for windows that together make up a day, and for whole tariffs that exclude each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dispatch.model.tariffs.cdr.periods import coverage, period_of
from dispatch.model.tariffs.cdr.schema import FeedIn, RateSet
from dispatch.model.tariffs.charges import Period
from feeders.arrays import Flags


@dataclass
class FeedInOption:
    """One alternative. It `is_restricted` if it is a government's scheme, or has ended."""

    name: str
    is_restricted: bool
    is_timed: bool
    rates: list[RateSet] = field(default_factory=list)

    @property
    def periods(self) -> list[Period]:
        """Exports past a last step with a volume earn nothing."""
        siblings = [hours for rate in self.rates for hours in rate.hours]
        return [period_of(rate, {}, siblings, beyond=0.0) for rate in self.rates]

    @property
    def coverage(self) -> Flags:
        return np.asarray(np.any([coverage(period) for period in self.periods], axis=0))

    def takes(self, rates: Sequence[RateSet]) -> bool:
        """Add an entry's rates if they continue this option: as its next step, or in new hours."""
        first, *others = rates
        for number, rate in enumerate(self.rates):
            is_unfinished = rate.rates and all(step.volume for step in rate.rates)
            if is_unfinished and rate.hours == first.hours and not others:
                self.rates[number] = rate.model_copy(update={"rates": rate.rates + first.rates})
                return True
        if (FeedInOption("", False, True, list(rates)).coverage & self.coverage).any():
            return False
        self.rates += rates
        return True


def feed_in_options(entries: Sequence[FeedIn], effective_from: str) -> list[FeedInOption]:
    """The alternatives in the plan's order, with the restricted ones last."""
    options: list[FeedInOption] = []
    for entry in entries:
        rates = list(entry.time_varying_tariffs) or list(filter(None, [entry.single_tariff]))
        has_ended = bool(entry.end_date) and entry.end_date < effective_from[: len(entry.end_date)]
        restricted = entry.scheme == "PREMIUM" or entry.payer_type == "GOVERNMENT" or has_ended
        is_timed = bool(entry.time_varying_tariffs)
        like = [
            one for one in options if (one.is_restricted, one.is_timed) == (restricted, is_timed)
        ]
        if rates and not (like and like[-1].takes(rates)):
            options.append(FeedInOption(entry.display_name, restricted, is_timed, rates))
    # Windows that leave hours open are a bonus on the single rate, and no alternative to it.
    single = next((one for one in options if not one.is_timed and not one.is_restricted), None)
    bonuses = [
        one for one in options if one.is_timed and not one.is_restricted and not one.coverage.all()
    ]
    if single and bonuses:
        for bonus in bonuses:
            bonus.rates = [*single.rates, *bonus.rates]
        options.remove(single)
    return sorted(options, key=lambda one: one.is_restricted)
