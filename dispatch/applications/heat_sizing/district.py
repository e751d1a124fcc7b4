"""A district: its houses, wind farm, well and store, and a year of weather as they meet it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from dispatch.applications.heat_sizing.building import ROUNDING_C, Dynamics, House
from dispatch.applications.heat_sizing.clustering import chronological_steps
from dispatch.applications.heat_sizing.well import DeepWell
from dispatch.model.devices import HeatStore
from dispatch.model.parameters import Efficiency, NonNegative, Parameters, Positive, Share
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Floats, Ints
from feeders.errors import InputError


class WindFarm(Parameters):
    """Its output follows the cube of the wind at the hub. Only `rated_kw` is the paper's."""

    rated_kw: Positive = 700.0
    """Its output at and above the rated speed."""
    hub_m: Positive = 50.0
    """The height of the hub."""
    measured_at_m: Positive = 10.0
    """The height of the weather's wind speed."""
    shear: Share = 1 / 7
    """The power of the height by which the speed grows."""
    cut_in_m_per_s: NonNegative = 3.0
    """The speed at the hub below which it makes nothing."""
    rated_m_per_s: Positive = 12.0
    """The speed at which it reaches `rated_kw`."""
    cut_out_m_per_s: Positive = 25.0
    """The speed above which it stops."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise ValueError("the cut-in, rated and cut-out speeds must rise in that order")
        return self

    def output_kw(self, wind_m_per_s: Floats) -> Floats:
        speed = wind_m_per_s * (self.hub_m / self.measured_at_m) ** self.shear
        share = (speed**3 - self.cut_in_m_per_s**3) / (
            self.rated_m_per_s**3 - self.cut_in_m_per_s**3
        )
        return np.asarray(self.rated_kw * share.clip(0, 1) * (speed <= self.cut_out_m_per_s))


class UnsizedStore(Parameters):
    """A heat store whose size is still open. An electric heater fills it, and the network draws."""

    charge_kw: Positive | None = None
    """A limit on the electricity in; none by default."""
    discharge_kw: Positive | None = None
    """A limit on the heat out; none by default."""
    charge_efficiency: Efficiency = 0.9
    """The share of the heater's electricity that is stored."""
    discharge_efficiency: Efficiency = 0.9
    """The share of the heat drawn that reaches the network."""
    loss_per_hour: Annotated[float, Field(ge=0, le=0.1)] = 0.002
    """The share of the stored heat that an hour loses."""
    initial_soc: Share | None = None
    """The share that the year starts and ends with: the paper's 0.5, or by default any."""

    def add_to(
        self, problem: Problem, steps: Steps, size_kwh: Expression, most_kwh: float
    ) -> tuple[Expression, Expression, Expression]:
        """The electricity in, the heat out and the energy held in each step: (6) to (11).

        `size_kwh` is a variable of at most `most_kwh`, or that very number.
        The heater and the network run at once, which a lossy `HeatStore` forbids, so their losses
        stand outside it. A step before the year gives it a starting charge that is a variable too.
        """
        demand_kw = sum(each.house.most_kw for each in steps.houses)
        store = HeatStore(
            power_kw=(self.charge_kw or max(steps.wind_kw.max(), 1.0)) * self.charge_efficiency,
            discharge_power_kw=(self.discharge_kw or demand_kw) / self.discharge_efficiency,
            capacity_kwh=max(most_kwh, 1.0),
            self_discharge_per_day=1 - (1 - self.loss_per_hour) ** 24,
        )
        hours = np.append(store.capacity_kwh / store.power_kw, steps.hours)
        flows = store.add_to(problem, hours, energy_kwh=0.0)
        if size_kwh.weights.any() or most_kwh < store.capacity_kwh:
            problem.at_most(flows.energy_kwh, size_kwh)
        if self.initial_soc is not None:
            problem.equal(flows.energy_kwh[0], size_kwh * self.initial_soc)
        problem.at_least(flows.energy_kwh[-1], flows.energy_kwh[0])
        return (
            flows.charge_kw[1:] / self.charge_efficiency,
            flows.discharge_kw[1:] * self.discharge_efficiency,
            flows.energy_kwh[1:],
        )


@dataclass(frozen=True, eq=False)
class Steps:
    """A year in steps of any length. `starts` holds each one's first hour."""

    starts: Ints
    hours: Floats
    outdoor_c: Floats
    wind_kw: Floats
    houses: list[Dynamics]

    @property
    def heat_kwh(self) -> float:
        return float(sum(house.usual.heat_kw @ self.hours for house in self.houses))

    @property
    def wind_kwh(self) -> float:
        return float(self.wind_kw @ self.hours)


class District(Parameters):
    """Houses that are heated by a wind farm alone, through a deep well and a store."""

    houses: Annotated[tuple[House, ...], Field(min_length=1, max_length=20)] = (House(),)
    """Each kind of house, with its count."""
    wind: WindFarm = WindFarm()
    """The wind farm, which is the only source of electricity."""
    well: DeepWell = DeepWell()
    """The deep well and its heat pump."""
    store: UnsizedStore = UnsizedStore()
    """The heat store whose size is sought."""
    most_curtailed: Share = 0.1
    """The share of the year's wind that may go unused, (30)."""

    def steps(self, weather: pd.DataFrame, count: int | None = None) -> Steps:
        """Hourly weather, clustered on temperature and wind to `count` steps if that is given.

        A step has the mean of its hours' power. The paper's power at the mean speed is less.
        """
        hourly = {name: weather[name].to_numpy(float) for name in weather.columns}
        wind = hourly.get("wind_m_per_s", hourly.get("wind_kw"))
        if wind is None or "outdoor_c" not in hourly or not len(weather):
            raise InputError("the weather needs outdoor_c, and wind_m_per_s or wind_kw")
        if weather.isna().any(axis=None):
            raise InputError("the weather has gaps")
        starts = chronological_steps(np.c_[hourly["outdoor_c"], wind], count or len(wind))
        hourly.setdefault("wind_kw", self.wind.output_kw(wind))
        hours = np.diff(starts, append=len(wind)).astype(float)
        mean = {name: np.add.reduceat(values, starts) / hours for name, values in hourly.items()}
        houses = []
        for number, house in enumerate(self.houses, start=1):
            gains = mean.get("gains_w_per_m2", np.full(len(hours), house.internal_gains_w_per_m2))
            gains = gains + house.solar_aperture * mean.get("sun_w_per_m2", 0.0)
            houses.append(house.dynamics(hours, mean["outdoor_c"], gains))
            if (cold := houses[-1].usual.air_c < house.setpoint_c - ROUNDING_C).any():
                raise InputError(
                    f"house {number}: {house.heater_kw:g} kW cannot hold {house.setpoint_c:g} °C "
                    f"in hour {starts[cold.argmax()] + 1:,}, with "
                    f"{mean['outdoor_c'][cold.argmax()]:.1f} °C outside; raise heater_kw"
                )
        return Steps(starts, hours, mean["outdoor_c"], mean["wind_kw"], houses)
