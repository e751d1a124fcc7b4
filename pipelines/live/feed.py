"""Keeping a deployment's store up to date: from AEMO, the user's files, or the synthetic sample."""

from dataclasses import dataclass
from time import monotonic, sleep

import pandas as pd

from feeders.clock import parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.reading import read
from feeders.series.track import from_series
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.download import monthly_prices
from feeders.services.aemo.live import fetch_new
from feeders.storage.store import Store, is_store
from feeders.synthetic import synthetic_sample
from pipelines.live.settings import STEP, Live
from pipelines.scenario.sections import files_under
from pipelines.scenario.sources import DataSource

_DAY = pd.Timedelta(days=1)
_FILES_BEFORE_DECIDING = 3
_POLL_S = 5.0
_PRICES, _FORECASTS = ("dispatch",), ("p5min", "predispatch")


@dataclass(frozen=True)
class Feed:
    """A scenario's `data`, kept current.

    Its files are read again whenever they change. If `with_price`, prices follow AEMO once a
    region is known. With neither files nor a region, the data is synthetic.
    """

    live: Live
    source: DataSource
    with_price: bool = True

    @property
    def store(self) -> Store:
        return Store(self.live.store)

    @property
    def region(self) -> str | None:
        """The scenario's, or else that of its files."""
        return self._named_region or next(iter(self.store.marks("region")), None)

    @property
    def synthetic(self) -> bool:
        return not (self.source.files or self._named_region)

    def check(self) -> Dataset:
        """Refuse a store or files that cannot be used; returns what the files hold."""
        if is_store(self.live.store) and bool(self.store.marks("synthetic")) != self.synthetic:
            raise InputError(
                f"{self.live.out} holds {'real' if self.synthetic else 'synthetic'} data, and "
                "this scenario's is not; choose another folder with --out"
            )
        dataset = self._read() if self.source.files else Dataset([])
        if self.with_price and not (self.synthetic or self._named_region or dataset.region):
            try:
                dataset.series("price")
            except InputError as error:
                raise InputError(f"{error}; to follow AEMO's prices, set --region") from None
        return dataset

    def update(self, now: pd.Timestamp, wait: bool = False) -> list[str]:
        """Store what is needed to decide now; returns what failed.

        With `wait`, ask again for the current interval's price until `price_wait` is up.
        """
        if self.synthetic:
            self._add_synthetic(now)
            return []
        deadline = monotonic() + (now.floor(STEP) + self.live.price_wait - now).total_seconds()
        problems = self._add_files()
        if not self._follows_aemo:
            return problems
        failed = self._fetch(_PRICES, _FILES_BEFORE_DECIDING)
        while wait and (left_s := deadline - monotonic()) > 0 and not self._has_price(now):
            sleep(min(_POLL_S, left_s))
            failed = self._fetch(_PRICES, _FILES_BEFORE_DECIDING)
        # If AEMO is failing, waiting for its forecasts too would only delay the decision.
        return problems + (failed or self._fetch(_FORECASTS, 1))

    def catch_up(self) -> list[str]:
        """Fetch some of the prices that were missed, which a decision should not wait for."""
        return self._fetch(_PRICES, 36) if self._follows_aemo else []

    def backfill(self, now: pd.Timestamp) -> list[str]:
        """As `update`, and AEMO's monthly files, which reach the last midnight."""
        problems = self.update(now)
        if self._follows_aemo and (region := self.region):
            start = now - self.live.history_days * _DAY
            try:
                self.store.add(read(monthly_prices(region, start, now, tell=problems.append)))
            except InputError as error:
                problems.append(str(error))
        return problems

    def dataset(self, now: pd.Timestamp, days: float, issued_days: float | None = None) -> Dataset:
        """The last days, and the interval in progress. AEMO's forecasts may go less far back."""
        start = now.floor(STEP)
        issued_since = start - (issued_days or days) * _DAY
        dataset = self.store.dataset(self.region, start - days * _DAY, start + STEP, issued_since)
        if not dataset.names:
            raise InputError(f"{self.live.store} has no data for the last {days:g} days")
        site = self.source.options.site
        return dataset.for_site(site) if site and dataset.sites else dataset

    @property
    def _named_region(self) -> str | None:
        return self.live.region or self.source.region or self.source.options.region

    @property
    def _follows_aemo(self) -> bool:
        return self.with_price and self.region is not None

    def _has_price(self, now: pd.Timestamp) -> bool:
        return "price" in self.store.dataset(self.region, now.floor(STEP), now.floor(STEP) + STEP)

    def _fetch(self, reports: tuple[str, ...], most: int) -> list[str]:
        with AemoClient(attempts=2, timeout_s=10) as client:
            return fetch_new(self.store, self.region or "", reports, client, most).problems

    def _add_files(self) -> list[str]:
        try:
            facts = ((file, file.stat()) for file in files_under(self.source.files))
            mark = [f"{file} {stat.st_size} {stat.st_mtime_ns}" for file, stat in facts]
            mark.append(self.source.options.model_dump_json(exclude_defaults=True))
            if self.source.files and mark != self.store.marks("files"):
                dataset = self._read()
                self.store.add(dataset, {"files": mark, "region": dataset.regions})
        except (InputError, OSError) as error:
            return [str(error)]
        return []

    def _read(self) -> Dataset:
        options = self.source.options.model_copy(update={"region": self._named_region})
        dataset = read(self.source.files, options)
        if dataset.synthetic:
            raise InputError("data.files: to serve the synthetic sample, name no files")
        return dataset

    def _add_synthetic(self, now: pd.Timestamp) -> None:
        """The sample, published interval by interval as the clock moves on."""
        source, interval = self.source, now.floor(STEP)
        first = (now.normalize() - source.synthetic_days * _DAY).isoformat()
        first, last = self.store.marks("synthetic") or (first, first)
        sample = synthetic_sample((now - parse_time(first)).days + 1, source.seed, STEP, first)
        tracks = []
        for name in sample.names:
            newest = interval if name in ("price", "demand") else interval - STEP
            series = sample.series(name)[min(parse_time(last), newest) : newest]
            tracks.append(from_series(series, STEP, name=name, unit=sample.unit(name)))
        marks = {"synthetic": [first, interval.isoformat()]}
        self.store.add(Dataset(tracks, synthetic=True), marks)
