"""Keeping a deployment's store up to date: from AEMO, connections, files or a synthetic sample."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep

import pandas as pd

from feeders.clock import parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import Flag
from feeders.reading import read
from feeders.series.track import from_series
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.download import monthly_prices
from feeders.services.aemo.live import fetch_new
from feeders.storage.store import Store, is_store
from feeders.synthetic import synthetic_sample
from pipelines.live.connection import Connection
from pipelines.live.settings import STEP, Live
from pipelines.scenario.sections import files_under
from pipelines.scenario.sources import DataSource
from pipelines.terminal import describe_error

_DAY = pd.Timedelta(days=1)
_FILES_BEFORE_DECIDING, _FILES_AFTER = 3, 36
_POLL_S = 5.0
_WEATHER_DAYS = 33  # a forecaster compares the weather with the last month's
_PRICES, _FORECASTS = ("dispatch",), ("p5min", "predispatch")


@dataclass(frozen=True)
class Feed:
    """A scenario's `data`, kept current.

    Its files are read again whenever they change. Prices follow AEMO once a region is known,
    unless a connection gives them. With no files, region or such connection, the data is synthetic.

    Attributes:
        price_series: the price that the tariff follows, if any.
    """

    live: Live
    source: DataSource
    price_series: str | None = "price"
    connections: tuple[Connection, ...] = ()

    @property
    def store(self) -> Store:
        return Store(self.live.store)

    @property
    def named_region(self) -> str | None:
        return self.live.region or self.source.region or self.source.options.region

    @property
    def region(self) -> str | None:
        """The scenario's, or else that of its files or its retailer."""
        return self.named_region or next(iter(self.store.marks("region")), None)

    @property
    def synthetic(self) -> bool:
        is_connected = self.is_given("price") or self.is_given("load")
        return not (self.source.files or self.named_region or is_connected)

    @property
    def follows_aemo(self) -> bool:
        return self.price_series == "price" and not self.is_given("price") and bool(self.region)

    @property
    def skipped_lines(self) -> list[str]:
        """Notes on the torn lines in the files, as they were last read."""
        try:
            return self.store.marks("torn lines") if self.source.files else []
        except InputError:  # the store is damaged, and the cycle says so
            return []

    def is_given(self, quantity: str) -> bool:
        """Whether a connection supplies it."""
        return any(quantity in connection.gives for connection in self.connections)

    def check(self) -> Dataset | None:
        """Refuse a store or files that cannot be used; returns what the files hold.

        A fault in files that were read before must not block a restart. The cycles name it, and
        this returns None.
        """
        try:
            marks = {name: self.store.marks(name) for name in ("synthetic", "files")}
        except InputError:
            return None
        if is_store(self.live.store) and bool(marks["synthetic"]) != self.synthetic:
            raise InputError(
                f"{self.live.out} holds {'real' if self.synthetic else 'synthetic'} data, and "
                "this scenario's is not; choose another folder with --out"
            )
        if self.source.files and self._has_read(marks["files"]):
            return None
        dataset = self.read_files() if self.source.files else Dataset([])
        is_supplied = self.synthetic or self.is_given("price")
        is_aemos = self.price_series == "price" and (self.named_region or dataset.region)
        if self.price_series and not (is_supplied or is_aemos):
            try:
                dataset.series(self.price_series)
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
        others = [one for one in self.connections if "price" not in one.gives]
        problems = self._add_files() + self._add_from(others, lambda one: one.fetch(now))
        if not (self.follows_aemo or self.is_given("price")):
            return problems
        failed = self._fetch_prices(now)
        while wait and (left_s := deadline - monotonic()) > 0 and not self._has_price(now):
            sleep(min(_POLL_S, left_s))
            failed = self._fetch_prices(now)
        # If AEMO is failing, waiting for its forecasts too would only delay the decision.
        return problems + (failed or self._fetch_aemo(_FORECASTS, 1))

    def catch_up(self) -> list[str]:
        """Fetch some of the prices that were missed, which a decision should not wait for."""
        return self._fetch_aemo(_PRICES, _FILES_AFTER)

    def backfill(self, now: pd.Timestamp) -> list[str]:
        """As `update`, with each connection's history and AEMO's monthly files."""
        problems, start = self.update(now), now - self.live.history_days * _DAY
        if not self.synthetic:
            problems += self._add_from(
                self.connections, lambda one: one.history(start, now), with_notes=True
            )
        for region in dict.fromkeys([self.region, *self.store.regions] * self.follows_aemo):
            try:
                self.store.add(read(monthly_prices(str(region), start, now, tell=problems.append)))
            except InputError as error:
                problems.append(str(error))
        return problems

    def dataset(self, now: pd.Timestamp, days: float, issued_days: float | None = None) -> Dataset:
        """The last days, and the interval in progress.

        With `issued_days`, only the forecasts that a decision needs are read.
        """
        start = now.floor(STEP)
        issued_since = start - (issued_days or days) * _DAY
        weather_since = start - (min(days, _WEATHER_DAYS) if issued_days else days) * _DAY
        period = start - days * _DAY, start + STEP
        dataset = self.store.dataset(self.region, *period, issued_since, weather_since)
        if not dataset.names:
            raise InputError(f"{self.live.store} has no data for the last {days:g} days")
        site = self.source.options.site
        return dataset.for_site(site) if site and dataset.sites else dataset

    def read_files(self) -> Dataset:
        changes = {"region": self.named_region, "skip_torn_lines": True}
        dataset = read(self.source.files, self.source.options.model_copy(update=changes))
        if dataset.synthetic:
            raise InputError("data.files: to serve the synthetic sample, name no files")
        return dataset

    def _has_price(self, now: pd.Timestamp) -> bool:
        # A half-hourly price may have begun before this interval.
        dataset = self.store.dataset(self.region, now.floor("30min"), now.floor(STEP) + STEP, now)
        name = str(self.price_series)
        return name in dataset and now.floor(STEP) in dataset.series(name, STEP).dropna().index

    def _fetch_prices(self, now: pd.Timestamp) -> list[str]:
        retailers = [one for one in self.connections if "price" in one.gives]
        failed = self._add_from(retailers, lambda one: one.fetch(now))
        return failed + self._fetch_aemo(_PRICES, _FILES_BEFORE_DECIDING)

    def _fetch_aemo(self, reports: tuple[str, ...], most: int) -> list[str]:
        """The region's files, and with them any other region that the store has."""
        if not self.follows_aemo:
            return []
        store, region = self.store, str(self.region)
        with AemoClient(attempts=2, timeout_s=10) as client:
            return fetch_new(store, region, reports, client, most, others=store.regions).problems

    def _add_from(
        self,
        connections: Iterable[Connection],
        ask: Callable[[Connection], Dataset | None],
        with_notes: bool = False,
    ) -> list[str]:
        problems = []
        for connection in connections:
            try:
                if (dataset := ask(connection)) is not None and dataset.tracks:
                    is_market = "price" in connection.gives and dataset.regions
                    self.store.add(dataset, {"region": dataset.regions} if is_market else {})
                problems += dataset.notes if dataset is not None and with_notes else []
            except Exception as error:
                problems.append(f"{connection.name}: {describe_error(error)}")
        return problems

    def _add_files(self) -> list[str]:
        try:
            facts = ((file, file.stat()) for file in files_under(self.source.files))
            mark = [f"{file} {stat.st_size} {stat.st_mtime_ns}" for file, stat in facts]
            mark.append(self._options_mark)
            if not self.source.files or mark == self.store.marks("files"):
                return []
            dataset = self.read_files()
            marks = {"files": mark, "torn lines": list(dataset.notes_about(Flag.TORN_LINE))}
            marks |= {"region": dataset.regions} if dataset.regions else {}
            tracks = [
                one for part in (dataset, *dataset.neighbours.values()) for one in part.tracks
            ]
            self.store.add(Dataset(dict.fromkeys(tracks)), marks)
        except (InputError, OSError) as error:
            return [str(error)]
        return []

    @property
    def _options_mark(self) -> str:
        return self.source.options.model_dump_json(exclude_defaults=True)

    def _has_read(self, mark: list[str]) -> bool:
        """Whether the store has been filled from these paths, with these options."""
        files = [Path(line.rsplit(" ", 2)[0]) for line in mark if line != self._options_mark]
        return self._options_mark in mark and all(
            any(path in (file, *file.parents) for file in files) for path in self.source.files
        )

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
