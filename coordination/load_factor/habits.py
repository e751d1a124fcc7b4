"""When people use their appliances if nothing plans it: the paper's Monte Carlo Algorithm 1."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dispatch.model.appliance_jobs import TINY, ApplianceJob, folded_job
from dispatch.model.appliances import Appliance, SingleRun
from dispatch.model.parameters import NonNegative, Parameters
from feeders.arrays import Floats
from feeders.errors import InputError


class Habit(Parameters):
    """An appliance, and how a household uses it.

    Attributes:
        appliance: as in a site.
        usage: how likely it is to be used in each local hour from midnight, on any scale. By
            default the hours of its windows are equally likely.
        least_minutes: the shortest use within an hour, unless it is a single run.
        heavy: the hours in which it runs count in the objective.
    """

    appliance: Appliance
    usage: tuple[NonNegative, ...] = ()
    least_minutes: float = Field(0.0, ge=0, le=60)
    heavy: bool = False

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        name, hours = self.appliance.name, self.appliance.run_hours
        if len(self.usage) not in (0, 24):
            raise ValueError(f"{name}: usage needs 24 numbers, one for each hour")
        if self.usage and (likely := np.count_nonzero(self.usage)) < self.hours_used:
            raise ValueError(
                f"{name} is used in {self.hours_used} of the day's hours, but only {likely} have a "
                "usage above zero"
            )
        if self.least_minutes * self.hours_used > hours * 60 + TINY:
            raise ValueError(
                f"{name}: its {hours * 60:.4g} minutes cannot be split into uses of "
                f"{self.least_minutes:g} to 60; lower least_minutes"
            )
        return self

    @property
    def hours_used(self) -> int:
        """The fewest hours that it can run in; of a single run only the first counts."""
        is_single = isinstance(self.appliance, SingleRun)
        return 1 if is_single else math.ceil(self.appliance.run_hours - TINY)

    def job(self, day: pd.DatetimeIndex) -> ApplianceJob | None:
        """Its work in the hours of one local day, if it has any."""
        job = folded_job(self.appliance.windows, day[0].date(), day.tz, 1.0)
        return job and self.appliance.checked(job, 1.0)

    def simulate(self, day: pd.DatetimeIndex, random: np.random.Generator, count: int) -> Floats:
        """`count` days of habit, one a row, in kW. Each draws the appliance's daily energy."""
        appliance, power_kw = self.appliance, np.zeros((count, len(day)))
        if (job := self.job(day)) is None:
            return power_kw
        odds = np.array([job.open_hours(hour, hour + 1) for hour in range(len(day))])
        odds = np.array(self.usage)[day.hour] if self.usage else odds
        if np.count_nonzero(odds) < self.hours_used:
            raise InputError(
                f"{appliance.name} is used in {self.hours_used} of the day's hours, but on "
                f"{job.day} the clock skips one that has a usage above zero"
            )
        # The order of arrival in a race of exponential clocks is that of drawing an hour again
        # and again until enough different ones have come up, as the paper does.
        with np.errstate(divide="ignore"):
            hours = (random.exponential(size=power_kw.shape) / odds).argsort(axis=1)
        shares = np.minimum(appliance.run_hours - np.arange(appliance.run_hours - TINY), 1.0)
        if isinstance(appliance, SingleRun):
            hours = (hours[:, :1] + np.arange(len(shares))) % len(day)
        np.put_along_axis(power_kw, hours[:, : len(shares)], shares * appliance.power_kw, axis=1)
        return power_kw
