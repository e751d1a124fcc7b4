"""Amber Electric as a deployment's source of prices, and of usage."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated, Literal

import pandas as pd
from pydantic import BeforeValidator

from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.track import DAY, Track
from feeders.services.amber import TOKEN_VARIABLE, AmberClient, Days
from feeders.services.web import DownloadError, token_in
from feeders.storage.store import is_store
from pipelines.live.connection import Connection, Deployment, Finding
from pipelines.scenario.study import Section

# A cycle may make 15 of the 50 requests that five minutes allow, so history takes no more than:
_WEEKS_A_REFIT = 13  # each of prices and of usage
_REST_AFTER_REFUSAL = pd.Timedelta(minutes=1)
_WHOLE_ENOUGH = 0.99


class Amber(Section):
    """Prices from Amber Electric in place of AEMO's. The token is GRIDCAST_AMBER_TOKEN."""

    site: Annotated[str, BeforeValidator(str)] | None = None
    """The site's NMI, if the account has more than one."""
    usage: bool = False
    """Whether Amber's record of imports and exports serves as the home's meter. It comes a day
    late and includes the battery, so prefer a sensor of the load."""

    def connect(self, deployment: Deployment) -> Connection:
        return AmberConnection(self, deployment)


class AmberConnection(Connection):
    name = "Amber"

    def __init__(self, settings: Amber, deployment: Deployment) -> None:
        self._settings, self._deployment = settings, deployment
        self.gives = frozenset({"price", "load"} if settings.usage else {"price"})
        self.secrets = tuple(filter(None, [token_in(TOKEN_VARIABLE)]))
        self._resting_until: pd.Timestamp | None = None
        self._half_hour_fetched: pd.Timestamp | None = None
        self._usage_fetched: pd.Timestamp | None = None

    def fetch(self, now: pd.Timestamp) -> Dataset:
        """The newest prices. The day's forecasts and the usage change slowly, and are asked for
        less often."""
        if self._resting_until and now < self._resting_until:
            raise InputError(
                f"Amber's limit on requests holds until {self._resting_until:%H:%M:%S}"
            )
        tracks: list[Track] = []
        try:
            with self._client as client:
                tracks += client.current(now)
                if self._half_hour_fetched != now.floor("30min"):
                    tracks += client.day_ahead(now)
                    self._half_hour_fetched = now.floor("30min")
                if self._settings.usage and self._usage_fetched != now.floor("3h"):
                    recent = Days(now.date() - timedelta(days=3), now.date())
                    for week in client.held("usage", recent, now.date()).weeks():
                        tracks += client.past("usage", week)
                    self._usage_fetched = now.floor("3h")
        except InputError as error:
            if isinstance(error, DownloadError) and error.status == 429:
                asked = pd.Timedelta(seconds=min(error.wait_s, 300))
                self._resting_until = now + (asked or _REST_AFTER_REFUSAL)
            if not tracks:  # otherwise the price is in hand, and the next cycle asks for the rest
                raise
        return Dataset(tracks)

    def history(self, since: pd.Timestamp, now: pd.Timestamp) -> Dataset:
        """The newest weeks that the store lacks. Later refits reach further back."""
        asked, tracks = Days(since.date(), now.date()), []
        wanted: dict[Literal["prices", "usage"], str] = {"prices": "buy-price"}
        wanted |= {"usage": "import"} if self._settings.usage else {}
        store = self._deployment.store
        stored = store.dataset(None, since.normalize(), now, now) if is_store(store.path) else None
        with AmberClient(self._settings.site, self._deployment.region) as client:
            for what, series in wanted.items():
                weeks = client.held(what, asked, now.date()).weeks()
                lacking = [week for week in weeks if not _is_whole(stored, series, week)]
                for week in lacking[:_WEEKS_A_REFIT]:
                    try:
                        tracks += client.past(what, week)
                    except InputError as error:
                        if not tracks:
                            raise
                        return Dataset(tracks, [f"Amber's history is not whole: {error}"])
        return Dataset(tracks)

    def check(self, now: pd.Timestamp) -> list[Finding]:
        try:
            with self._client as client:
                site, prices = client.site, Dataset(client.current(now))
            buy = prices.series("buy-price").dropna().iloc[-1]
        except InputError as error:
            mend = f"put a token from Amber's app in {TOKEN_VARIABLE}, and check live.amber.site"
            return [Finding("Amber", str(error), mend)]
        found = f"site {site.nmi} last bought at {buy / 10:.1f} c/kWh"
        if site.step > pd.Timedelta(minutes=5):
            found += (
                "; it is billed by the half hour, whose price is final only at its end, so it "
                "needs control.current_price: unknown and live.stale_prices: 45min"
            )
        findings = [Finding("Amber", found)]
        home = self._deployment.site
        if not site.has_feed_in and home and home.tariff.kind == "series":
            mend = "use a tariff of kind wholesale"
            findings.append(Finding("Amber", "the site has no feed-in price", mend))
        return findings

    @cached_property
    def _client(self) -> AmberClient:
        """Kept, so that the list of sites is asked for once."""
        timeout_s = self._deployment.timeout.total_seconds()
        return AmberClient(self._settings.site, self._deployment.region, timeout_s, patient=False)


def _is_whole(stored: Dataset | None, series: str, week: Days) -> bool:
    start = pd.Timestamp(week.first, tz=MARKET_TZ).timestamp()
    end = pd.Timestamp(week.last, tz=MARKET_TZ).timestamp() + DAY
    covered = sum(
        track.seconds[(track.start >= start) & (track.start < end)].sum()
        for track in (stored.matching(series) if stored else ())
    )
    return bool(covered >= _WHOLE_ENOUGH * (end - start))
