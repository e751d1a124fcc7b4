"""The `data.weather` section: forecasts from Open-Meteo, as inputs to the forecasters."""

from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.track import market_times
from feeders.services.open_meteo import REGION_PLACES, Coordinates, OpenMeteoClient
from pipelines.scenario.study import Section
from pipelines.terminal import progress

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]

_CREDIT = "weather forecasts are from Open-Meteo.com, under CC BY 4.0"
_HORIZON = pd.Timedelta(days=2)


class WeatherSource(Section):
    """Open-Meteo is free for non-commercial use. Its paid key is GRIDCAST_OPEN_METEO_KEY."""

    places: tuple[tuple[Latitude, Longitude], ...] = Field((), max_length=10)
    """Pairs of latitude and longitude. By default, the region's main cities; for PV, give the
    roof's own."""
    model: str = Field("best_match", pattern=r"^\w+$")
    """Open-Meteo's name for a weather model, such as `ecmwf_ifs025`."""

    def coordinates(self, region: str | None) -> list[Coordinates]:
        if self.places:
            return [Coordinates(*place) for place in self.places]
        if region not in REGION_PLACES:
            raise InputError("the weather needs a region, or places as latitude and longitude")
        return list(REGION_PLACES[region].values())

    def added_to(
        self,
        dataset: Dataset,
        region: str | None,
        start: pd.Timestamp,
        end: pd.Timestamp,
        cache: Path | None = None,
    ) -> Dataset:
        """A dataset with the forecasts for origins in a period: earlier runs, and near the
        present the latest one too."""
        if dataset.synthetic:
            raise InputError("real weather cannot go with synthetic data")
        now, bar = pd.Timestamp.now(MARKET_TZ), partial(progress, description="Downloading weather")
        with OpenMeteoClient(self.coordinates(region), self.model, cache) as client:
            tracks = client.previous_runs(start, end + _HORIZON, now, bar)
            tracks += client.latest(now) if end + _HORIZON > now else []
        dataset.notes.append(_CREDIT if tracks else "Open-Meteo has no forecasts for this period")
        return dataset.holding(Dataset([*dataset.tracks, *tracks]).tracks)


WeatherOption = Annotated[
    WeatherSource | None,
    BeforeValidator(lambda given: {} if given is True else None if given is False else given),
]
"""A section, or just `true` or `false`."""


def period_of(dataset: Dataset) -> tuple[pd.Timestamp, pd.Timestamp]:
    """From the first observation's start to the last one's."""
    if not (observed := [track.start for track in dataset.tracks if track.issued is None]):
        raise InputError("the data has no observations to fetch the weather for")
    times = market_times(np.concatenate(observed))
    return times.min(), times.max()
