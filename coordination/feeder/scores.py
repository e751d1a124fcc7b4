"""Comparing methods over many days."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from coordination.feeder.dispatching import FeederSchedule


def by_day(schedules: Iterable[FeederSchedule]) -> pd.DataFrame:
    """One row for each day and method."""
    return pd.DataFrame(
        {
            "day": schedule.day.times[0],
            "method": schedule.method,
            "feasible": schedule.feasible,
            "loss_kwh": schedule.loss_kwh,
            "curtailed_kwh": schedule.curtailed_kwh,
            "violation_kwh": schedule.violation_kwh,
            "step_seconds": float(np.median(schedule.step_seconds)),
            "slowest_seconds": float(schedule.step_seconds.max()),
            "timed_out": schedule.timed_out,
        }
        for schedule in schedules
    )


def shared_losses_kwh(days: pd.DataFrame, methods: Iterable[str]) -> pd.DataFrame:
    """The losses of these methods, a column each, on the days that all of them kept feasible.

    A broken limit can save energy, so losses compare on those days only.
    """
    table = days[days["feasible"]].pivot(index="day", columns="method", values="loss_kwh")
    return table.reindex(columns=list(methods)).dropna()


def by_method(days: pd.DataFrame) -> pd.DataFrame:
    """The means of `by_day`, with the loss on the days that every method kept feasible too.

    `no-control` seldom keeps one, so it has no say in which those are, and no such loss.
    """
    table = days.groupby("method", sort=False).agg(
        feasible_share=("feasible", "mean"),
        loss_kwh=("loss_kwh", "mean"),
        violation_kwh=("violation_kwh", "mean"),
        step_seconds=("step_seconds", "median"),
        slowest_seconds=("slowest_seconds", "max"),
        timed_out=("timed_out", "sum"),
    )
    controlled = table.index.drop("no-control", errors="ignore")
    table.insert(1, "feasible_loss_kwh", shared_losses_kwh(days, controlled).mean())
    return table
