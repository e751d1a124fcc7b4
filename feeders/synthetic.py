"""A made-up market and made-up homes at Sydney's latitude, for trying things without data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.clock import MARKET_OFFSET, Duration, Time, count_steps, parse_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.track import DAY, epoch, from_series
from feeders.units import STANDARD_UNITS

START = "2025-01-01"
NOTE = "This is the synthetic sample: its values are made up, and say nothing about a real market."
_LATITUDE = np.radians(-33.9)
_MOST_VALUES = 100_000_000


@dataclass(frozen=True)
class _Days:
    """The calendar and the weather, which the market and every home share."""

    index: pd.DatetimeIndex
    elapsed_h: Floats
    hour: Floats
    weekend: Floats
    sun: Floats
    cooling: Floats
    heating: Floats

    def wander(self, seed: tuple[int, ...], hours: float) -> Floats:
        return _wander(self.elapsed_h, seed, hours)

    def bump(self, centre_h: float, width_h: float) -> Floats:
        away = (self.hour - centre_h + 12) % 24 - 12
        return np.exp(-0.5 * (away / width_h) ** 2)


def synthetic_sample(
    days: int = 120, seed: int = 0, step: Duration = "5min", start: Time = START
) -> Dataset:
    """Synthetic price, demand and rooftop PV for a region, and load and PV for a home in it."""
    weather = _days(days, seed, step, start)
    rooftop_mw = 4_200 * weather.sun
    demand_mw = _underlying_demand_mw(weather, seed) - 0.8 * rooftop_mw
    load_kw, pv_kw = _home(weather, seed, 0)
    values = {
        "price": _price_per_mwh(weather, demand_mw, seed).round(2),
        "demand": demand_mw.round(2),
        "rooftop-pv": rooftop_mw.round(2),
        "load": load_kw,
        "pv": pv_kw,
    }
    tracks = [
        from_series(
            pd.Series(column, weather.index),
            parse_duration(step),
            name=name,
            unit=STANDARD_UNITS[name],
            source="the synthetic sample",
        )
        for name, column in values.items()
    ]
    return Dataset(tracks, [NOTE], synthetic=True)


def synthetic_homes(
    count: int, days: int = 120, seed: int = 0, step: Duration = "5min", start: Time = START
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Synthetic load and PV in kW, one column a home, under the weather of `synthetic_sample`."""
    weather = _days(days, seed, step, start)
    if not 1 <= count <= (most := _MOST_VALUES // len(weather.index)):
        raise InputError(f"the number of synthetic homes must be from 1 to {most:,}, not {count}")
    homes = {f"synthetic-{number + 1}": _home(weather, seed, number) for number in range(count)}
    load_kw = pd.DataFrame({name: home[0] for name, home in homes.items()}, weather.index)
    pv_kw = pd.DataFrame({name: home[1] for name, home in homes.items()}, weather.index)
    return load_kw, pv_kw


def _wander(elapsed_h: Floats, seed: tuple[int, ...], hours: float) -> Floats:
    """Noise of about unit size that forgets itself over `hours`; a longer run extends it."""
    position = 4 * elapsed_h / hours
    memory = np.exp(-np.arange(24) / 4)
    shocks = np.random.default_rng(seed).standard_normal(int(position[-1]) + 1 + len(memory))
    knots = np.convolve(shocks, memory / np.linalg.norm(memory), "valid")
    return np.asarray(np.interp(position, np.arange(len(knots)), knots))


def _days(days: int, seed: int, step: Duration, start: Time) -> _Days:
    if not 1 <= days <= 3_660:
        raise InputError(f"the synthetic sample holds from 1 to 3,660 days, not {days}")
    if seed < 0:
        raise InputError(f"a seed cannot be negative, as {seed} is")
    length = parse_duration(step)
    periods = days * count_steps("24h", length, "a day")
    if periods > _MOST_VALUES // 10:
        raise InputError(f"{periods:,} synthetic intervals are too many; use a longer step")
    index = pd.date_range(parse_time(start), periods=periods, freq=length, unit="ns", name="time")
    middle = epoch(index) + MARKET_OFFSET + length.total_seconds() / 2
    elapsed_h, hour = (middle - middle[0]) / 3_600, middle % DAY / 3_600
    year_angle = 2 * np.pi * (middle / DAY % 365.2425) / 365.2425
    declination = np.radians(-23.44) * np.cos(year_angle + 0.17)
    height = np.sin(_LATITUDE) * np.sin(declination) + (
        np.cos(_LATITUDE) * np.cos(declination) * np.cos(np.pi * (hour - 11.92) / 12)
    )
    cloud = 1.3 * _wander(elapsed_h, (seed, 1), 40) + 0.4 * _wander(elapsed_h, (seed, 2), 2)
    clearness = 0.2 + 0.8 / (1 + np.exp(cloud - 1.2))
    temperature_c = (
        18.5
        + 5 * np.cos(year_angle - 0.35)
        + 5 * clearness * np.cos(np.pi * (hour - 15) / 12)
        + 2.5 * _wander(elapsed_h, (seed, 3), 72)
    )
    return _Days(
        index,
        elapsed_h,
        hour,
        weekend=(index.day_of_week >= 5).astype(float),
        sun=np.maximum(height, 0) ** 1.15 * clearness,
        cooling=np.maximum(temperature_c - 22, 0),
        heating=np.maximum(16 - temperature_c, 0),
    )


def _underlying_demand_mw(days: _Days, seed: int) -> Floats:
    working = 900 * days.bump(7.8, 1.4) + 1_500 * days.bump(12.5, 3.5)
    return (
        6_600
        - 500 * days.bump(3.5, 1.8)
        + working * (1 - 0.45 * days.weekend)
        + 1_900 * days.bump(18.4, 2.3)
        + 190 * days.cooling
        + 130 * days.heating
        + 90 * days.wander((seed, 4), 5)
        + 25 * days.wander((seed, 5), 0.25)
    )


def _price_per_mwh(days: _Days, demand_mw: Floats, seed: int) -> Floats:
    """A supply curve over the demand that wind and solar farms leave, with scarcity spikes."""
    wind_mw = 450 * days.wander((seed, 6), 30)
    residual_gw = (demand_mw - 2_300 * days.sun - wind_mw) / 1_000
    curve = np.interp(residual_gw, [1, 3.6, 5, 7, 8.5, 10, 13], [-60, -12, 45, 95, 150, 280, 500])
    noise = (8 + 0.1 * np.abs(curve)) * days.wander((seed, 7), 0.4)
    stress = (residual_gw - 9) + 0.8 * days.wander((seed, 8), 1) + 1.3 * (days.bump(18.3, 1.5) - 1)
    spike = 260 * np.expm1(1.7 * np.clip(stress - 0.7, 0, 5))
    return np.asarray(np.clip(curve + noise + spike, -1_000, 17_500))


def _home(days: _Days, seed: int, number: int) -> tuple[Floats, Floats]:
    size, late, conditioning, roof = np.random.default_rng((seed, 9, number)).uniform(size=4)
    routine_kw = (
        0.55 * days.bump(6.6 + late, 0.9) * (1 - 0.4 * days.weekend)
        + (0.15 + 0.35 * days.weekend) * days.bump(12.5, 3)
        + 1.1 * days.bump(17.8 + 1.5 * late, 1.9)
    )
    comfort_kw = conditioning * (0.16 * days.cooling + 0.1 * days.heating) * days.bump(17, 5)
    appliance_kw = 2.0 * (days.wander((seed, 10, number), 0.5) + routine_kw > 2.3)
    habit = np.exp(0.28 * days.wander((seed, 11, number), 1.5))
    load_kw = (0.7 + 0.6 * size) * (0.28 + routine_kw + comfort_kw) * habit + appliance_kw
    shade = np.clip(0.93 + 0.07 * days.wander((seed, 12, number), 0.3), 0, 1)
    return load_kw.round(3), ((3 + 3.6 * roof) * days.sun * shade).round(3)
