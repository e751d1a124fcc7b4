"""Which of a dataset's series help to forecast one of them, and from when each could be had."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

import pandas as pd

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.issued import IssuedSeries
from feeders.series.track import UNNAMED
from feeders.units import MARKET_SERIES, STANDARD_UNITS
from forecasting.vintages import Vintages

TEMPERATURE, APPARENT_TEMPERATURE = "temperature_2m", "apparent_temperature"
DEW_POINT, WIND, CLOUD = "dew_point_2m", "wind_speed_10m", "cloud_cover"
GHI, DNI, DHI = "shortwave_radiation", "direct_normal_irradiance", "diffuse_radiation"
WEATHER = (TEMPERATURE, APPARENT_TEMPERATURE, DEW_POINT, WIND, CLOUD, GHI, DNI, DHI)
"""The weather variables that models know, by Open-Meteo's names and in its units."""

P5MIN, PREDISPATCH = "p5min", "predispatch"
"""The names, among a history's forecasts, of AEMO's two forecasts of the target itself."""

MOST_OTHER_COLUMNS = 24
_OBSERVED_FOR = {"price": ("demand", "rooftop-pv"), "demand": ("rooftop-pv",)}
_FORECAST_FOR = {"pv": ("rooftop-pv",)}
_FROM_NEIGHBOURS = {"price": ("price",), "demand": ("demand",)}
_ROOFTOP_PV_DELAY = pd.Timedelta(minutes=30)  # AEMO publishes its estimate a half hour late


def observed_inputs(
    dataset: Dataset, target: str, step: pd.Timedelta, taken: Collection[str]
) -> dict[str, pd.Series]:
    """The market series that bear on `target`, here and next door, and the files' own columns.

    Args:
        taken: the series that already have a part, as the target or as known ahead.
    """
    columns = _other_columns(dataset, target, taken)
    own = [name for name in _OBSERVED_FOR.get(target, ()) if name == "demand" or name not in taken]
    wanted = {name: (dataset, name) for name in (*own, *columns)}
    for region, neighbour in dataset.neighbours.items():
        for name in _FROM_NEIGHBOURS.get(target, ()):
            wanted[f"{region} {name}"] = neighbour, name
    found = {}
    for label, (source, name) in wanted.items():
        if name in source:
            with suppress(InputError):  # several sites hold it, or it has no place on this step
                series = source.series(name, step, delayed=True)
                delay = -(-_ROOFTOP_PV_DELAY // step) * step if name == "rooftop-pv" else 0 * step
                found[label] = series.set_axis(series.index + delay)
    return found


def issued_inputs(dataset: Dataset, target: str) -> dict[str, Vintages]:
    """The weather, AEMO's two forecasts of `target`, and those of series that bear on it."""
    labelled = [(_label(one, target), one) for one in dataset.issued_series()]
    for region, neighbour in dataset.neighbours.items():
        labelled += [
            (f"{region} price forecast", one)
            for one in neighbour.issued_series()
            if one.name == target == "price" and one.product != P5MIN
        ]
    found = defaultdict(list)
    for label, one in labelled:
        if label:
            shape = {"is_instant": one.is_instant, "is_smooth": one.name in WEATHER}
            found[label].append(Vintages.of(one.table, one.step, **shape))
    return {label: Vintages.mean_of(places) for label, places in found.items()}


def issued_of_target(dataset: Dataset, target: str, step: pd.Timedelta) -> pd.DataFrame | None:
    """Every forecast of `target` in one table, each from when it could be had."""
    tables = [
        one.on(step) for one in dataset.issued_series() if target in (one.name, one.track.name)
    ]
    return pd.concat(tables) if tables else None


def weather_of(dataset: Dataset) -> dict[str, Vintages]:
    """The dataset's weather forecasts, for the `forecasts` of a History that is made by hand."""
    return {name: one for name, one in issued_inputs(dataset, "").items() if name in WEATHER}


def _label(series: IssuedSeries, target: str) -> str | None:
    """A forecast's name among the inputs of `target`; None if it is not one of them."""
    if target in (series.name, series.track.name):
        return series.product if series.product in (P5MIN, PREDISPATCH) else None
    if series.product == "weather":
        return series.name if series.name in WEATHER else None
    bears_on_it = series.name in (*_OBSERVED_FOR.get(target, ()), *_FORECAST_FOR.get(target, ()))
    if bears_on_it or series.name not in STANDARD_UNITS:
        return f"{series.name} {series.product or 'forecast'}"
    return None


def _other_columns(dataset: Dataset, target: str, taken: Collection[str]) -> list[str]:
    """The series under no standard name, unless they are a meter's parts or another's business."""
    foreign = {
        track.name
        for track in dataset.tracks
        if track.part_of
        or (track.site if target in MARKET_SERIES else track.region and target in STANDARD_UNITS)
    }
    known = {*STANDARD_UNITS, *foreign, *taken, UNNAMED}
    columns = [name for name in dataset.names if name not in known]
    if len(columns) <= MOST_OTHER_COLUMNS:
        return columns
    note = (
        f"the files' other columns are not inputs, since more than {MOST_OTHER_COLUMNS} are more "
        "likely other meters; keep fewer, or give them to a History"
    )
    if note not in dataset.notes:
        dataset.notes.append(note)
    return []
