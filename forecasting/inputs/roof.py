"""A PV system's output under the forecast weather, through pvlib, with its roof fitted to history.

Forecast irradiance is transposed onto the roof by the Hay-Davies model, the cells' temperature is
Faiman's, and their power is PVWatts'.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.issued import extended
from forecasting.selection import DHI, DNI, GHI, TEMPERATURE, WIND

_FITTED_DAYS = 365
_MOST_SAMPLES = 4000
_FEWEST_SAMPLES = 24
_BRIGHT_W_PER_M2 = 100
_POWER_PER_KELVIN = -0.004
_STEEPEST_DEGREES = 60
_DAY_NS = 86_400 * 10**9


class _Sky(NamedTuple):
    """Angles are in degrees, irradiance in W/m2, the air in Celsius and the wind in m/s."""

    zenith: Floats
    azimuth: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats
    air: Floats
    wind: Floats


@dataclass(frozen=True)
class Roof:
    """One plane of panels. For a region's rooftop PV, it is the average roof.

    Attributes:
        size: the output in full sun, in the target's unit.
        limit: the most that it has been seen to give, as an inverter or an export limit allows.
        tilt, azimuth: degrees from the horizontal, and clockwise from north.
    """

    size: float
    limit: float
    tilt: float
    azimuth: float
    latitude: float
    longitude: float

    @classmethod
    def fit(cls, past: HistoryArrays) -> Roof | None:
        """The roof that best explains the last year's output; None without enough sunlight."""
        times = np.flatnonzero(past.is_known)[-_FITTED_DAYS * past.per_day :]
        times = np.sort(np.random.default_rng(0).permutation(times)[: 3 * _MOST_SAMPLES])
        times = times[extended(past, GHI, times, 0) > _BRIGHT_W_PER_M2]
        output = past.measured[times]
        if len(times) < _FEWEST_SAMPLES or output.max() <= 0:
            return None
        latitude, longitude = _position(past, times)
        sky, limit = _sky(past, times, 0, latitude, longitude), float(output.max())

        def roof(size: float, east: float, north: float) -> Roof:
            azimuth = float(np.degrees(np.arctan2(east, north)) % 360)
            tilt = float(np.hypot(east, north))
            return cls(float(size) * limit, limit, tilt, azimuth, latitude, longitude)

        # The tilt is sought as a vector, since a flat roof has no azimuth to start from.
        found = least_squares(
            lambda guess: (roof(*guess).output(sky) - output) / limit,
            [1.0, 0.0, -20 * np.sign(latitude)],
            bounds=([0, *[-_STEEPEST_DEGREES] * 2], [5, *[_STEEPEST_DEGREES] * 2]),
            x_scale=[1, 50, 50],
            loss="soft_l1",
            f_scale=0.1,
            ftol=1e-5,
        )
        return roof(*found.x)

    def at(self, past: HistoryArrays, origins: Ints, leads: Ints) -> Floats:
        """The output that each origin would expect, as a share of a clear day's."""
        output = self.output(_sky(past, origins, leads, self.latitude, self.longitude))
        dusk = 0.05 * self.limit  # as the sun fades the share says nothing, and tends to 0.7
        # Beyond a day ahead, the clear day is the last that the origin could have known.
        times = origins + np.where(leads < 0, leads, leads % past.per_day)
        envelope = past.envelope[np.where(times < len(past.envelope), times, times - past.per_day)]
        return np.asarray(np.minimum((output + 0.7 * dusk) / (envelope + dusk), 1.5))

    def output(self, sky: _Sky) -> Floats:
        from pvlib import irradiance, pvsystem, temperature

        on_roof = irradiance.get_total_irradiance(
            *(self.tilt, self.azimuth, sky.zenith, sky.azimuth, sky.dni, sky.ghi, sky.dhi),
            dni_extra=1367.0,
            model="haydavies",
        )["poa_global"]
        cells = temperature.faiman(on_roof, sky.air, sky.wind)
        power = pvsystem.pvwatts_dc(on_roof, cells, self.size, _POWER_PER_KELVIN)
        return np.asarray(np.minimum(power, self.limit))


def _sky(
    past: HistoryArrays, origins: Ints, leads: Ints | int, latitude: float, longitude: float
) -> _Sky:
    from pvlib import irradiance, solarposition

    ghi, dni, dhi, air, wind = (
        extended(past, name, origins, leads) for name in (GHI, DNI, DHI, TEMPERATURE, WIND)
    )
    day_of_year, declination, greenwich_angle = _sun(past, origins + leads)
    hour_angle = (greenwich_angle + np.radians(longitude) + np.pi) % (2 * np.pi) - np.pi
    angles = np.radians(latitude), hour_angle, declination
    zenith = solarposition.solar_zenith_analytical(*angles)
    azimuth = np.degrees(solarposition.solar_azimuth_analytical(*angles, zenith))
    zenith = np.minimum(np.degrees(zenith), 89)
    if (is_whole := np.isnan(dni + dhi)).any():  # only the total was forecast
        split = irradiance.erbs(ghi, zenith, day_of_year)
        dni, dhi = np.where(is_whole, split["dni"], dni), np.where(is_whole, split["dhi"], dhi)
    air, wind = np.nan_to_num(air, nan=20.0), np.nan_to_num(wind / 3.6, nan=2.0)
    return _Sky(zenith, azimuth, ghi, dni, dhi, air, wind)


def _sun(past: HistoryArrays, times: Ints) -> tuple[Floats, Floats, Floats]:
    """At the middle of each interval: the day of the year, and in radians the sun's declination
    and its hour angle at Greenwich."""
    from pvlib import solarposition

    days = (past.start.value + (times + 0.5) * past.history.step.value) / _DAY_NS
    day_of_year = days % 365.2425 + 1
    solar_days = days + solarposition.equation_of_time_spencer71(day_of_year) / 1440
    declination = solarposition.declination_spencer71(day_of_year)
    return day_of_year, declination, 2 * np.pi * (solar_days % 1 - 0.5)


def _position(past: HistoryArrays, times: Ints) -> tuple[float, float]:
    """The place's latitude and longitude, or else those that the forecast sunlight implies.

    Sunlight on level ground goes with the product of the sun's direction and the vertical, so
    regressing it on the first gives the second.
    """
    place = past.history.place
    if place.latitude is not None and place.longitude is not None:
        return place.latitude, place.longitude
    _, declination, angle = _sun(past, times)
    level = np.cos(declination)
    sun = np.column_stack([level * np.cos(angle), -level * np.sin(angle), np.sin(declination)])
    ghi, dni, dhi = (extended(past, name, times, 0) for name in (GHI, DNI, DHI))
    if (is_direct := (dni > _BRIGHT_W_PER_M2) & (dhi >= 0)).sum() >= _FEWEST_SAMPLES:
        sun, ghi = sun[is_direct], ((ghi - dhi)[is_direct] / dni[is_direct])
    x, y, z = np.linalg.lstsq(sun, ghi, rcond=None)[0]
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))
