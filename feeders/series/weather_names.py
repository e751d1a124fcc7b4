"""The weather variables that forecasts can use, under Open-Meteo's names and in its units."""

from typing import NamedTuple

PLACE_MARK = " at "
"""What comes between the variable and the place in the name of a series."""


class WeatherVariable(NamedTuple):
    """Open-Meteo gives a variable either at its time, or over the interval that ends then."""

    unit: str
    is_instant: bool = True


_RADIATION = (
    *("shortwave_radiation", "direct_radiation", "diffuse_radiation"),
    *("direct_normal_irradiance", "global_tilted_irradiance"),
)
WEATHER = {
    "temperature_2m": WeatherVariable("°C"),
    "apparent_temperature": WeatherVariable("°C"),
    "dew_point_2m": WeatherVariable("°C"),
    "relative_humidity_2m": WeatherVariable("%"),
    **{f"cloud_cover{each}": WeatherVariable("%") for each in ("", "_low", "_mid", "_high")},
    **{f"wind_speed_{height}m": WeatherVariable("km/h") for height in (10, 80, 100, 120, 180)},
    **{name: WeatherVariable("W/m²", is_instant=False) for name in _RADIATION},
    **{f"{name}_instant": WeatherVariable("W/m²") for name in _RADIATION},
    **{name: WeatherVariable("mm", is_instant=False) for name in ("precipitation", "rain")},
}
