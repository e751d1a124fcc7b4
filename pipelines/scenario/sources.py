"""Where a scenario's data comes from: files, a download from AEMO, or the synthetic sample."""

from pathlib import Path
from typing import Self

import pandas as pd
from pydantic import Field, field_validator, model_validator

from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import ReadOptions, parse_region
from feeders.reading import read
from feeders.synthetic import synthetic_sample
from pipelines.scenario.study import FilePaths, Instant, Section
from pipelines.scenario.weather import WeatherOption, period_of
from pipelines.terminal import progress

DOWNLOAD_DAYS = 120


class DataSource(Section):
    """With neither `files` nor `region`, the data is synthetic."""

    files: FilePaths = Field((), description="Files, archives, folders or a store.")
    options: ReadOptions = Field(ReadOptions(), description="How to read them.")
    region: str | None = Field(None, description="Download this region's prices from AEMO.")
    start: Instant | None = Field(None, description="Download from here; 120 days before `end`.")
    end: Instant | None = Field(None, description="Download up to here; today by default.")
    weather: WeatherOption = None
    """Download Open-Meteo's forecasts as inputs: `true` for the region's cities, or a section."""
    synthetic_days: int = Field(120, ge=2, le=3660)
    """The length of the synthetic sample, if that is used."""
    seed: int = Field(0, ge=0)
    """Each seed gives another synthetic sample."""

    @field_validator("region")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        return None if region is None else parse_region(region)

    @model_validator(mode="after")
    def _period_is_for_a_download(self) -> Self:
        if self.region is None and (self.start or self.end):
            raise ValueError("start and end bound a download, so they need a region")
        return self

    def load(self) -> Dataset:
        """Read the data; a download is cached, so asking again is quick."""
        notes: list[str] = []
        paths = [*self.files, *self._downloaded(notes)]
        if not paths:
            return self._with_weather(synthetic_sample(self.synthetic_days, self.seed))
        region = self.options.region or self.region  # so that the files' other regions are inputs
        dataset = read(paths, self.options.model_copy(update={"region": region}))
        dataset.notes.extend(notes)
        return self._with_weather(dataset)

    def _with_weather(self, dataset: Dataset) -> Dataset:
        """Weather that cannot be had costs accuracy, but stops nothing."""
        if self.weather is None:
            return dataset
        region = self.region or dataset.region
        if not dataset.synthetic:
            self.weather.coordinates(region)  # without a place, the scenario itself is at fault
        try:
            return self.weather.added_to(dataset, region, *period_of(dataset))
        except InputError as error:
            dataset.notes.append(f"the weather is not used: {error}")
            return dataset

    def _downloaded(self, notes: list[str]) -> list[Path]:
        if self.region is None:
            return []
        from feeders.services.aemo.download import monthly_prices

        end = pd.Timestamp(self.end or pd.Timestamp.now(MARKET_TZ).normalize())
        start = self.start or end - pd.Timedelta(days=DOWNLOAD_DAYS)
        return monthly_prices(self.region, start, end, progress=progress, tell=notes.append)
