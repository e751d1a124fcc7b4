"""Amber Electric's prices, forecasts and usage, for one of a customer's sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal
from urllib.parse import quote, urlencode

import numpy as np
import pandas as pd

from feeders.errors import InputError
from feeders.formats.amber import read_amber
from feeders.messages import show_names
from feeders.series.track import Found, Track
from feeders.services.web import WebClient, base_address, token_in

AMBER_URL = "https://api.amber.com.au/v1"
TOKEN_VARIABLE = "GRIDCAST_AMBER_TOKEN"
USAGE_DAYS = 90
"""How far back Amber keeps usage."""

_WITH_GST = 1.1
_DAYS_A_REQUEST = 7


@dataclass(frozen=True)
class AmberSite:
    """A connection point.

    Attributes:
        step: its billing interval, of 5 or 30 minutes.
        first_day: when it joined Amber, if that is known.
    """

    id: str
    nmi: str
    step: pd.Timedelta
    has_feed_in: bool
    first_day: date | None


@dataclass(frozen=True)
class Days:
    """Market days from `first` to `last`, both included."""

    first: date
    last: date

    def weeks(self) -> Iterator["Days"]:
        """Pieces short enough for one request, newest first."""
        last = self.last
        while last >= self.first:
            first = max(last - timedelta(days=_DAYS_A_REQUEST - 1), self.first)
            yield Days(first, last)
            last = first - timedelta(days=1)


class AmberClient(WebClient):
    """Signs in with the token in GRIDCAST_AMBER_TOKEN. Amber allows 50 requests in five minutes.

    Its `price` has the GST taken off, so that it is the spot price as AEMO gives it.

    Args:
        site: a site's id or NMI; by default the account's only active one.
        region: the market region that `price` is filed under.
        patient: whether to sit out a spent allowance, and retry more. A control loop is not.
    """

    def __init__(
        self,
        site: str | None = None,
        region: str | None = None,
        timeout_s: float = 30.0,
        patient: bool = True,
    ) -> None:
        if not (token := token_in(TOKEN_VARIABLE)):
            raise InputError(f"{TOKEN_VARIABLE} is not set")
        attempts, longest_wait_s = (4, 310) if patient else (1, 0)
        super().__init__(token, attempts, longest_wait_s=longest_wait_s, timeout_s=timeout_s)
        self.url = base_address(None, "GRIDCAST_AMBER_URL", AMBER_URL)
        self._wanted_site, self._region = site, region or ""

    @cached_property
    def site(self) -> AmberSite:
        listed, wanted = self.get_json(f"{self.url}/sites", list), self._wanted_site
        try:
            chosen = [
                each
                for each in listed
                if wanted == each["id"]
                or (each["status"] == "active" and wanted in (None, each["nmi"]))
            ]
            if len(chosen) == 1:
                return _site(chosen[0])
            held = show_names(f"{each['nmi']} ({each['status']})" for each in listed) or "none"
        except (LookupError, TypeError, ValueError):
            raise InputError("Amber's list of sites cannot be read") from None
        raise InputError(f"name one active Amber site by its NMI; the account has {held}")

    def current(self, now: pd.Timestamp) -> list[Track]:
        """The final prices of the last 12 intervals, the current one's, and the next 12 forecast.

        While the current price is an estimate, it is among the forecasts.
        """
        minutes = self.site.step // pd.Timedelta(minutes=1)
        tracks = self._read("prices/current", previous=12, next=12, resolution=minutes)
        return [_issued_at(track, now) for track in tracks]

    def day_ahead(self, now: pd.Timestamp) -> list[Track]:
        """Half-hourly forecasts for the coming day, from where those of `current` end."""
        tracks = self._read("prices/current", previous=0, next=48, resolution=30)
        covered = (now.floor(self.site.step) + 13 * self.site.step).timestamp()
        return [
            _issued_at(track.take(track.start >= covered), now)
            for track in tracks
            if track.issued is not None
        ]

    def past(self, what: Literal["prices", "usage"], week: Days) -> list[Track]:
        """Final prices, or usage with its prices, for one of `Days.weeks`."""
        tracks = self._read(what, startDate=week.first, endDate=week.last)
        return [track for track in tracks if track.issued is None]

    def held(self, what: Literal["prices", "usage"], asked: Days, today: date) -> Days:
        """The part of a period that Amber can have."""
        first = max(asked.first, self.site.first_day or date.min)
        if what == "prices":
            return Days(first, min(asked.last, today))
        oldest, yesterday = today - timedelta(days=USAGE_DAYS), today - timedelta(days=1)
        return Days(max(first, oldest), min(asked.last, yesterday))

    def _read(self, path: str, **query: object) -> list[Track]:
        url = f"{self.url}/sites/{quote(self.site.id, safe='')}/{path}?{urlencode(query)}"
        found = Found()
        read_amber(self.get_json(url, list), "Amber", found)
        return [self._as_spot(track) if track.name == "price" else track for track in found.tracks]

    def _as_spot(self, track: Track) -> Track:
        return replace(track, value=(track.value / _WITH_GST).round(5), region=self._region)


def _site(listed: dict[str, Any]) -> AmberSite:
    joined = listed.get("activeFrom")
    return AmberSite(
        id=str(listed["id"]),
        nmi=str(listed["nmi"]),
        step=pd.Timedelta(minutes=5 if listed.get("intervalLength") == 5 else 30),
        has_feed_in=any(channel["type"] == "feedIn" for channel in listed["channels"]),
        first_day=date.fromisoformat(joined[:10]) if joined else None,
    )


def _issued_at(track: Track, now: pd.Timestamp) -> Track:
    """Forecasts dated by the five minutes in which they were fetched, whatever their own step."""
    if track.issued is None:
        return track
    return replace(track, issued=np.full(len(track.start), int(now.floor("5min").timestamp())))
