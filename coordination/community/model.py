"""A community: its homes' batteries, their tariff, and how far each will go for the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import ndtri

from coordination.predictions import Prediction
from dispatch.model.devices import Battery
from dispatch.model.parameters import Parameters, Positive, Share
from dispatch.model.physics import StorePhysics
from dispatch.model.tariffs import Flat, Period, TimeOfUse
from dispatch.planners.proximal import fleet_of
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from feeders.messages import show_names
from forecasting.place import Place

Billing = Literal["S1", "S2", "S3"]
T = TypeVar("T")

SOC_BAND = 0.5
DEFAULT_BATTERY = Battery(power_kw=2.0, capacity_kwh=6.0)
DAY_AND_NIGHT = TimeOfUse(
    buy_per_kwh=0.22,
    buy_periods=(Period(start="07:00", end="22:00", price_per_kwh=0.36),),
    sell_per_kwh=0.06,
)


class Reserve(Parameters):
    """Storage that the day-ahead plan leaves free, at both ends, for real time."""

    coverage: float = Field(0.3, ge=0, lt=1)
    """The forecast interval whose half-width is held back; 0 holds back nothing."""
    hours: Positive = 2.0
    """On the `home` basis, for how long an error of that size can be absorbed."""
    basis: Literal["total", "home"] = "total"
    """`total` takes the interval of the community's energy since the plan began, and shares it by
    capacity. `home` takes each home's own interval of power; it applies too where `hours` is given
    without a basis, or where the total was not forecast."""
    largest_share: Share = 0.3
    """The most that a battery holds back at either end, as a share of its capacity."""

    @model_validator(mode="before")
    @classmethod
    def _hours_imply_homes(cls, settings: Any) -> Any:
        has_hours = isinstance(settings, Mapping) and "hours" in settings
        return {"basis": "home", **settings} if has_hours else settings

    def energy_kwh(self, spread_kw: Floats) -> Floats:
        """What a home with this spread holds back on the `home` basis."""
        return np.asarray(self._deviations * spread_kw * self.hours)

    def held_kwh(self, prediction: Prediction, step_hours: float, pooled_kwh: Floats) -> Floats:
        """By home and step. `pooled_kwh` is the capacity of each battery that serves the total."""
        if self.basis == "home" or prediction.total_covariance is None:
            return self.energy_kwh(prediction.spread_kw)
        variance = np.diag(prediction.total_covariance.cumsum(axis=0).cumsum(axis=1))
        total_kwh = self._deviations * np.sqrt(variance.clip(0)) * step_hours
        return np.outer(pooled_kwh / max(pooled_kwh.sum(), 1e-12), total_kwh)

    @property
    def _deviations(self) -> float:
        """The interval's half-width, in standard deviations."""
        return float(ndtri((1 + self.coverage) / 2))


@dataclass(frozen=True, eq=False)
class Community:
    """Homes behind one point of common coupling. A setting is for all homes, or by name.

    Attributes:
        battery: by name, a home that is left out has none.
        willingness: the paper's alpha, from 0 to 1; by name, a home that is left out has 1. A home
            lets its bill rise by this share of its size, and without limit at 1.
        participants: those that answer the coordinator; all by default.
        billing: S1 has no curtailment, S2 allows it, and S3 also pays nothing for exports.
        smoothing_weight: dollars for each kW^2 h at the point of common coupling.
        soc_band: how far real time may take a battery from its plan, as a share of its capacity.
    """

    homes: Sequence[str]
    battery: Battery | Mapping[str, Battery] = DEFAULT_BATTERY
    willingness: float | Mapping[str, float] = 1.0
    participants: Sequence[str] | None = None
    billing: Billing = "S2"
    tariff: Flat | TimeOfUse = DAY_AND_NIGHT
    timezone: str | None = None
    smoothing_weight: float = 1.0
    soc_band: float = SOC_BAND
    reserve: Reserve = Reserve()  # noqa: RUF009 (frozen)

    def __post_init__(self) -> None:
        if not self.homes or len(known := set(self.homes)) < len(self.homes):
            raise InputError("a community needs at least one home, each with its own name")
        for what in ("battery", "willingness", "participants"):
            named = getattr(self, what)
            if isinstance(named, Mapping | Sequence) and (unknown := sorted({*named} - known)):
                raise InputError(f"{what}: the community has no home {show_names(unknown)}")
        if self.billing not in ("S1", "S2", "S3"):
            raise InputError(f"billing is S1, S2 or S3, not {self.billing!r}")
        if not (((self.alpha >= 0) & (self.alpha <= 1)).all() and 0 <= self.soc_band <= 1):
            raise InputError("willingness and soc_band lie between 0 and 1")
        Place(self.timezone)
        if not 0 < self.smoothing_weight < np.inf:
            raise InputError("smoothing_weight must be positive")
        if not isinstance(self.tariff, Flat | TimeOfUse) or self.tariff.has_demand_charge:
            raise InputError("a community's tariff is flat or time-of-use, with no demand charge")
        self.tariff.require_plain_rates("a community")
        for battery in filter(None, self.batteries):
            battery.require_linear()
            if battery.initial_soc < battery.reserve_soc:
                raise InputError("a day ends at initial_soc, so it cannot be below reserve_soc")

    @cached_property
    def batteries(self) -> list[Battery | None]:
        return self._each(self.battery, None)

    @cached_property
    def fleet(self) -> StorePhysics:
        return fleet_of([battery.physics if battery else None for battery in self.batteries])

    @cached_property
    def initial_kwh(self) -> Floats:
        return np.array([battery.initial_kwh if battery else 0.0 for battery in self.batteries])

    @cached_property
    def alpha(self) -> Floats:
        return np.array(self._each(self.willingness, 1.0), float)

    @cached_property
    def participates(self) -> np.ndarray:
        return np.isin(self.homes, self.homes if self.participants is None else self.participants)

    @property
    def curtails(self) -> bool:
        return self.billing != "S1"

    def prices(self, times: pd.DatetimeIndex) -> tuple[Floats, Floats]:
        """What a kWh costs to buy and earns when sold."""
        local = times.tz_convert(self.timezone or MARKET_TZ)
        rates = self.tariff.rates(local, times[1] - times[0])
        buy, sell = rates.buy(0.0), rates.sell(0.0) * (self.billing != "S3")
        if (dearer := sell > buy).any():
            raise InputError(
                f"at {local[dearer.argmax()]:%H:%M} exports earn more than imports cost; "
                "the day-ahead consensus needs a tariff on which they do not"
            )
        return buy, sell

    def _each(self, setting: T | Mapping[str, T], otherwise: T) -> list[T]:
        if isinstance(setting, Mapping):
            return [setting.get(home, otherwise) for home in self.homes]
        return [setting] * len(self.homes)


@dataclass(frozen=True, eq=False)
class Tomorrow:
    """What the homes plan on, one row a home. The coordinator sees none of it."""

    community: Community
    times: pd.DatetimeIndex
    load_kw: Floats
    pv_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    start_kwh: Floats
    lowest_kwh: Floats
    highest_kwh: Floats
    prediction: Prediction | None = None

    @classmethod
    def of(
        cls,
        community: Community,
        times: pd.DatetimeIndex,
        prediction: Prediction,
        start_kwh: Floats | None = None,
    ) -> Tomorrow:
        """Batteries start at `start_kwh`, or else `initial_soc`, and end at `initial_soc`: (5)."""
        shape, fleet = (len(community.homes), len(times)), community.fleet
        if len(times) < 2 or any(
            np.shape(x) != shape or not np.isfinite(x).all() for x in prediction
        ):
            raise InputError(
                f"a prediction needs {shape[0]} homes by {shape[1]} steps, with no gap"
            )
        buy, sell = community.prices(times)
        end_kwh = community.initial_kwh
        start_kwh = (
            end_kwh if start_kwh is None else start_kwh.clip(fleet.reserve_kwh, fleet.capacity_kwh)
        )
        # Real time cannot use more than its band, and standing still must stay possible.
        reserve, hours = community.reserve, (times[1] - times[0]) / pd.Timedelta(hours=1)
        held_kwh = np.minimum(
            reserve.held_kwh(prediction, hours, fleet.capacity_kwh * community.participates),
            min(community.soc_band, reserve.largest_share) * fleet.capacity_kwh[:, None],
        )
        lowest = np.minimum(
            fleet.reserve_kwh[:, None] + held_kwh, np.minimum(start_kwh, end_kwh)[:, None]
        )
        highest = np.maximum(
            fleet.capacity_kwh[:, None] - held_kwh, np.maximum(start_kwh, end_kwh)[:, None]
        )
        lowest[:, -1] = highest[:, -1] = end_kwh
        load_kw, pv_kw = prediction.load_kw, prediction.pv_kw
        return cls(
            community, times, load_kw, pv_kw, buy, sell, start_kwh, lowest, highest, prediction
        )

    @property
    def hours(self) -> float:
        return float((self.times[1] - self.times[0]) / pd.Timedelta(hours=1))

    @cached_property
    def net_kw(self) -> Floats:
        return self.load_kw - self.pv_kw

    @cached_property
    def curtailable_kw(self) -> Floats:
        return self.pv_kw * self.community.curtails

    @property
    def held_back_share(self) -> float:
        """The mean share of the usable capacity that plans may not use."""
        fleet = self.community.fleet
        usable_kwh = (fleet.capacity_kwh - fleet.reserve_kwh).sum()
        free_kwh = (self.highest_kwh - self.lowest_kwh)[:, :-1].sum(axis=0).mean()
        return float(1 - free_kwh / usable_kwh) if usable_kwh else 0.0

    def bills(
        self, meter_kw: Floats, battery_kw: Floats, rows: np.ndarray | slice = slice(None)
    ) -> Floats:
        """Each home's charges for energy, (11), with its battery's wear."""
        wear_per_kwh = self.community.fleet.wear_cost_per_kwh[rows]
        prices = self.buy_per_kwh, self.sell_per_kwh
        return bills(meter_kw, battery_kw, *prices, wear_per_kwh, self.hours)


def bills(
    meter_kw: Floats,
    battery_kw: Floats,
    buy_per_kwh: Floats,
    sell_per_kwh: Floats,
    wear_per_kwh: Floats,
    hours: float,
) -> Floats:
    """Each row's charges for energy and wear, over steps of `hours`."""
    charges = meter_kw * np.where(meter_kw > 0, buy_per_kwh, sell_per_kwh)
    wear = wear_per_kwh * np.maximum(-battery_kw, 0).sum(axis=1)
    return np.asarray((charges.sum(axis=1) + wear) * hours)
