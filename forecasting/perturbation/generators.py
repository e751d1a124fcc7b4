"""Forecast-error generators: forecasters that spoil the true future by a chosen amount.

They are for studies of what an error costs. They see the future, and say so in `sees_future`.
"""

from typing import Self

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.clock import Duration, count_steps
from feeders.display.cards import Card, Shown
from feeders.errors import InputError
from forecasting.forecast import Forecast
from forecasting.history import History, as_history
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.gaps import fill_gaps
from forecasting.perturbation.smoothing import OutOfReach, smooth_profile


class _Generator(Shown):
    """What both share: the truth, and the window of it that an origin looks at."""

    name: str
    sees_future = True

    def __init__(self, truth: History | pd.Series) -> None:
        self._truth = as_history(truth)
        self._per_day = pd.Timedelta(days=1) // self._truth.step
        self._values = np.nan_to_num(fill_gaps(self._truth.target.to_numpy(), self._per_day))
        self._steps = 0

    def fit(self, history: History, horizon: Duration) -> Self:
        if history.step != self._truth.step:
            raise InputError("an error generator's truth must have the step of the history")
        self._steps = count_steps(horizon, history.step, "the horizon")
        return self

    def _window(self, series: Floats, origin: pd.Timestamp) -> Floats:
        """`series` from the origin on; past the end of the truth, its last day comes again."""
        if not self._steps:
            raise InputError("fit the error generator first, so that it knows the horizon")
        begin = (origin - self._truth.start) // self._truth.step
        if not 0 <= begin <= len(series):
            raise InputError(f"the error generator's truth does not cover {origin.isoformat()}")
        ahead = series[begin : begin + self._steps]
        return np.append(ahead, np.resize(series[-self._per_day :], self._steps - len(ahead)))

    def _card(self) -> Card:
        return Card(f"Forecaster {self.name}", synthetic=self._truth.label.synthetic)


class SmoothError(_Generator):
    """The smoothest profile that misses the truth by `nrmse` over each horizon.

    Args:
        nrmse: the RMSE, as a share of the true mean.
        upper_factor: the forecast stays between zero and this multiple of the truth. PV also
            stays under the clear-sky envelope.
        balance: its energy is within this share of the true energy.
        strict: refuse an error that the bounds put out of reach. If false, use the largest.
    """

    def __init__(
        self,
        truth: History | pd.Series,
        nrmse: float,
        *,
        upper_factor: float = 3.0,
        balance: float = 0.01,
        strict: bool = True,
    ) -> None:
        super().__init__(truth)
        self.name = f"smooth error, nRMSE {nrmse:g} (sees the future)"
        self.nrmse, self.upper_factor, self.balance = nrmse, upper_factor, balance
        self.strict = strict

    def predict(self, history: History) -> Forecast:
        actual, clear_sky = self._window(self._values, history.origin), None
        if history.kind == "pv":
            past = HistoryArrays.of(history, self._steps)
            actual, clear_sky = np.maximum(actual, 0), past.envelope[past.end :]
        try:
            profile = smooth_profile(
                actual,
                self.nrmse,
                upper_factor=self.upper_factor,
                balance=self.balance,
                clear_sky=clear_sky,
            )
        except OutOfReach as limit:
            if self.strict:
                raise InputError(f"{history.name}, {history.origin.isoformat()}: {limit}") from None
            profile = limit.nearest
        return Forecast.certain(history.origin, history.step, profile, history.label)

    def achieved(self, table: pd.DataFrame) -> str:
        """The error that a backtest of this generator shows, in words."""
        squares = ((table["forecast"] - table["actual"]) ** 2).groupby(table["origin"]).mean()
        errors = np.sqrt(squares) / table["actual"].groupby(table["origin"]).mean()
        return f"the forecasts have an nRMSE of {errors.min():.3f} to {errors.max():.3f}"


class BlendedError(_Generator):
    """The truth, fading with the lead into its month's average day.

    Give either `q`, the weight of the average at the last lead, or `mre`, the mean relative error
    over all origins and leads, from which `fit` finds `q`.
    """

    def __init__(
        self, truth: History | pd.Series, q: float | None = None, *, mre: float | None = None
    ) -> None:
        if (q is None) == (mre is None):
            raise InputError("give either q or a mean relative error")
        if q is not None and not 0 <= q <= 1:
            raise InputError(f"q lies between 0 and 1, not {q:g}")
        super().__init__(truth)
        self.name = (
            f"blended error, {f'q {q:g}' if mre is None else f'MRE {mre:g}'} (sees the future)"
        )
        self.q, self.mre = q or 0.0, mre
        times = self._truth.target.index
        same_slot = [times.year, times.month, np.arange(len(times)) % self._per_day]
        self._typical = pd.Series(self._values).groupby(same_slot).transform("mean").to_numpy()

    def fit(self, history: History, horizon: Duration) -> Self:
        super().fit(history, horizon)
        if self.mre is not None:
            self.q = calibrate_q(self._values, self._typical, self._steps, self.mre)
        return self

    def predict(self, history: History) -> Forecast:
        actual, typical = (
            self._window(one, history.origin) for one in (self._values, self._typical)
        )
        return Forecast.certain(
            history.origin, history.step, blend(actual, typical, self.q), history.label
        )

    def achieved(self, table: pd.DataFrame) -> str:
        """The error that a backtest of this generator shows, in words."""
        mre = relative_error(table["forecast"].to_numpy(), table["actual"].to_numpy())
        return f"with q = {self.q:.3f}, the forecasts have a mean relative error of {mre:.3f}"


def blend(actual: Floats, typical: Floats, q: float) -> Floats:
    """(18), (19), (29) and (30) of the receding-horizon thesis; leads run along the last axis.

    The weight of `typical` at lead k of N is q sqrt(k / (N - 1)), so the present is known exactly.
    """
    return actual + q * _fading(actual.shape[-1]) * (typical - actual)


def calibrate_q(actual: Floats, typical: Floats, steps: int, mre: float) -> float:
    """The q at which `blend` has this mean relative error, with each value seen at every lead."""
    return q_for(mre, float(_fading(steps).mean()) * relative_error(typical, actual))


def relative_error(forecast: Floats, actual: Floats) -> float:
    """The mean relative error. Actuals of zero have none, and are left out with the gaps."""
    counted = np.abs(actual) > 0
    return float(np.abs(forecast[counted] / actual[counted] - 1).mean()) if counted.any() else 0.0


def q_for(mre: float, largest: float) -> float:
    """The error is proportional to q, so that at q = 1, `largest`, gives every other."""
    if not 0 <= mre <= largest:
        raise InputError(
            f"a mean relative error of {mre:g} is out of reach; blending this series with its "
            f"average day gives 0 to {np.floor(largest * 1000) / 1000:g}"
        )
    return mre / largest if mre else 0.0


def _fading(steps: int) -> Floats:
    return np.sqrt(np.linspace(0, 1, steps))
