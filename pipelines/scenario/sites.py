"""The parts of a scenario that say what a site meets and how it is controlled."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from dispatch.model.parameters import NonNegative
from dispatch.policies.catalog import POLICY_NAMES, make_policy
from dispatch.policies.sharing import SharedForecasts
from dispatch.simulation.conditions import FLOWS, SERIES, Conditions
from dispatch.simulation.policy import Policy
from feeders.clock import MARKET_TZ, Duration, format_duration
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.household import exceeds_a_home
from forecasting.catalog import make_forecaster
from forecasting.history import History, history_of
from forecasting.place import Place
from forecasting.protocol import Forecaster
from forecasting.rippr.settings import RipprSettings
from forecasting.selection import weather_of
from pipelines.scenario.study import Section, Span

SeriesName = Literal["price", "load_kw", "pv_kw", "heat_kw"]
SYNTHETIC_HEAT = "The demand for heat is synthetic: made-up draws of hot water."
NET_METER = (
    "a net meter shows only what was bought and sold, so it cannot show the home's own load, its "
    "PV or a battery that it already has; if it has one, add the battery's or inverter's export"
)


class SeriesChoice(Section):
    """Which series of the data are the home's.

    Attributes:
        load, pv: by default `load` and `pv`, or else a net meter's `import` and `export`.
        heat: a series of the demand for heat, in kW.
        load_scale, pv_scale: factors on those series, to try a larger load or roof.
        synthetic_heat_kwh_per_day: without `heat`, made-up draws of hot water of this size.
        timezone: the tariff's clock; by default the region's, or else market time.
    """

    load: str | None = None
    pv: str | None = None
    heat: str | None = None
    load_scale: NonNegative = 1.0
    pv_scale: NonNegative = 1.0
    synthetic_heat_kwh_per_day: NonNegative = 0.0
    timezone: str | None = None
    most_kw: float = Field(100.0, gt=0)
    """The most that the site draws or generates. Data that is often above it, or above a third of
    it on average, is refused as being in the wrong unit."""

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, timezone: str | None) -> str | None:
        return Place(timezone).timezone

    @property
    def has_synthetic_heat(self) -> bool:
        return self.heat is None and self.synthetic_heat_kwh_per_day > 0

    def conditions(self, dataset: Dataset, step: Duration | None, with_price: bool) -> Conditions:
        """The home's series, on `step` or else on the coarsest of their own steps."""
        is_net = "load" not in dataset and "import" in dataset and self.load is None
        load, pv = ("import", "export") if is_net else (self.load or "load", "pv")
        names = {"load_kw": load}
        if self.pv or pv in dataset:
            names["pv_kw"] = self.pv or pv
        if self.heat:
            names["heat_kw"] = self.heat
        if with_price:
            _require_prices(dataset)
        step = step or max(map(dataset.step, [*names.values(), *["price"] * with_price]))
        place = Place.of_region(dataset.region, self.timezone)
        scales = {"load_kw": self.load_scale, "pv_kw": self.pv_scale, "heat_kw": 1.0}
        series = {key: _in_kw(dataset, name, step) * scales[key] for key, name in names.items()}
        for key in sorted({"load_kw", "pv_kw"} & names.keys()):
            self._refuse_impossible(names[key], series[key] / max(scales[key], 1.0))
        if is_net and NET_METER not in dataset.notes:
            dataset.notes.append(NET_METER)
        if self.has_synthetic_heat:
            index = series["load_kw"].index
            series["heat_kw"] = hot_water_kw(index, self.synthetic_heat_kwh_per_day)
        price = history_of(dataset, "price", step, place=place) if with_price else None
        weather = weather_of(dataset)
        note = f"inputs for {' and '.join(names.values())}: {', '.join(weather)}"
        if weather and note not in dataset.notes:
            dataset.notes.append(note)
        load_kw, pv_kw, heat_kw = (
            History(series[key].rename(key), SERIES[key], place=place, forecasts=weather)
            if key in series
            else None
            for key in FLOWS
        )
        return Conditions(price, load_kw, pv_kw, heat_kw, place)

    def _refuse_impossible(self, name: str, power_kw: pd.Series) -> None:
        if exceeds_a_home(power_kw, self.most_kw):
            raise InputError(
                f"{name} averages {power_kw.mean():,.0f} kW and reaches {power_kw.max():,.0f} kW, "
                "which no home's does; give its unit, as in --unit W or --unit Wh, or "
                "--cumulative for a running total. For a larger site, raise household.most_kw"
            )


class Control(Section):
    """The policies to compare; the first is the one that is charted, or deployed.

    Attributes:
        policies: their names. Perfect foresight and no battery are always run too.
        models: a forecaster's name for any series. For the others, `default` and `stochastic`
            choose their own, and other policies take recent days.
        horizon: how far ahead forecasts reach.
        refresh: how often the forecasts of `models` are renewed.
        refit_every: how often models are refitted. By default it is 28 days for `models`, 56 for
            a policy's own forecasters, and 45 for the learned value.
        current_price: whether a policy sees the spot price of the interval that it acts in.
    """

    policies: tuple[str, ...] = Field(("default", "receding-horizon"), min_length=1)
    models: dict[SeriesName, str] = Field(default_factory=dict)
    horizon: Span = pd.Timedelta(hours=24)
    refresh: Span = pd.Timedelta(hours=1)
    refit_every: Span | None = None
    current_price: Literal["known", "unknown"] = "known"

    @field_validator("policies")
    @classmethod
    def _are_known(cls, policies: tuple[str, ...]) -> tuple[str, ...]:
        for name in set(policies) - set(POLICY_NAMES):
            make_policy(name)
        return tuple(dict.fromkeys(policies))

    def forecasters(self, settings: RipprSettings | None = None) -> dict[str, Forecaster]:
        return {series: make_forecaster(name, settings) for series, name in self.models.items()}

    def policy(
        self,
        name: str | None = None,
        settings: RipprSettings | None = None,
        shared: SharedForecasts | None = None,
    ) -> Policy:
        """A new policy with new forecasters; by default, the first."""
        models, timing = self.forecasters(settings), (self.horizon, self.refresh, self.refit_every)
        return make_policy(name or self.policies[0], models, *timing, shared=shared)


def hot_water_kw(index: pd.DatetimeIndex, kwh_per_day: float) -> pd.Series:
    """Synthetic draws: showers in the morning and evening, and dishes. A date always gives the
    same ones."""
    step_h = (index[1] - index[0]) / pd.Timedelta(hours=1)
    wall_h = index.tz_convert(MARKET_TZ).tz_localize(None).as_unit("s").asi8 / 3600
    days, day = np.unique(wall_h // 24, return_inverse=True)
    luck = np.array([np.random.default_rng(abs(int(one))).normal(size=(2, 4)) for one in days])
    opens_h = (np.array([6.8, 12.8, 18.8, 21.2]) + 0.5 * luck[:, 0].clip(-2, 2))[day]
    energy_kwh = (np.array([0.4, 0.1, 0.2, 0.3]) * (1 + 0.25 * luck[:, 1].clip(-2, 2)))[day]
    since_h, length_h = (wall_h % 24)[:, None] - opens_h, 0.75
    drawn = ((since_h + step_h).clip(0, length_h) - since_h.clip(0, length_h)) / length_h
    return pd.Series((drawn * energy_kwh).sum(axis=1) * kwh_per_day / step_h, index)


def _require_prices(dataset: Dataset) -> None:
    try:
        dataset.step("price")
    except InputError as error:
        raise InputError(
            f"a wholesale tariff needs spot prices, such as AEMO's monthly files; {error}"
        ) from None


def _in_kw(dataset: Dataset, name: str, step: Duration) -> pd.Series:
    series = dataset.series(name, step)
    if dataset.unit(name) not in ("kW", ""):
        raise InputError(f"{name} is in {dataset.unit(name)}, and a home's series must be in kW")
    return series.loc[series.first_valid_index() : series.last_valid_index()]


def require_history(model: str, history: History, start: pd.Timestamp, horizon: Duration) -> None:
    """Refuse a start that leaves a forecaster too little to learn from."""
    needed = make_forecaster(model).needs(history.step, horizon)
    if start - history.start < needed:
        raise InputError(
            f"too little history: {model} needs {format_duration(needed)} of {history.name} before "
            f"the start, so start at {(history.start + needed).isoformat()} or later"
        )
