"""Weather forecasts from Open-Meteo: the latest run, and earlier runs to train on.

Its data is licensed CC BY 4.0, and is free only for non-commercial use.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from feeders.errors import InputError
from feeders.formats.open_meteo import read_open_meteo
from feeders.series.track import Found, Track
from feeders.services.cache import cache_folder, cached_path, keep
from feeders.services.web import WebClient, base_address, host_of, is_loopback, token_in


class Coordinates(NamedTuple):
    latitude: float
    longitude: float


REGION_PLACES = {
    "NSW1": {"Sydney": Coordinates(-33.87, 151.21), "Penrith": Coordinates(-33.75, 150.69)},
    "QLD1": {"Brisbane": Coordinates(-27.47, 153.03), "Ipswich": Coordinates(-27.61, 152.76)},
    "SA1": {"Adelaide": Coordinates(-34.93, 138.60)},
    "TAS1": {"Hobart": Coordinates(-42.88, 147.33), "Launceston": Coordinates(-41.44, 147.14)},
    "VIC1": {"Melbourne": Coordinates(-37.81, 144.96)},
}
"""Where most of each region's load is. An inland place tempers a coastal one's sea breeze."""

VARIABLES = (
    "temperature_2m",
    "apparent_temperature",
    "dew_point_2m",
    "cloud_cover",
    "wind_speed_10m",
    "shortwave_radiation",
    "direct_normal_irradiance",
    "diffuse_radiation",
)
KEY_VARIABLE = "GRIDCAST_OPEN_METEO_KEY"
FIRST_PREVIOUS_RUN = pd.Timestamp("2024-01-01", tz="UTC")
PUBLICATION_DELAY = pd.Timedelta(hours=6)
"""A run is published four to six hours after it starts. So the value predicted a day before its
time could be had only 18 hours before it, and a day's horizon needs that of two days before too."""

_LEAD_DAYS = (1, 2)
_MONTH = pd.offsets.MonthBegin()


class OpenMeteoClient(WebClient):
    """Asks for the weather at some places. GRIDCAST_OPEN_METEO_KEY selects the paid service, and
    GRIDCAST_OPEN_METEO_URL another server altogether.

    Args:
        model: one of Open-Meteo's, for the latest and the earlier runs alike.
        patient: whether to retry. A control loop is not.
    """

    def __init__(
        self,
        places: Sequence[Coordinates],
        model: str = "best_match",
        cache: str | os.PathLike[str] | None = None,
        timeout_s: float = 60.0,
        patient: bool = True,
    ) -> None:
        self._places, self._model, self._cache = list(places), model, cache_folder(cache)
        self._key = token_in(KEY_VARIABLE)
        paid = "customer-" if self._key else ""
        self._latest_url, self._previous_url = (
            base_address(None, "GRIDCAST_OPEN_METEO_URL", f"https://{paid}{host}.open-meteo.com")
            for host in ("api", "previous-runs-api")
        )
        # A month at one place counts as four of the 600 requests that a minute allows.
        pause_s = 0 if is_loopback(self._latest_url) else 0.5 * len(self._places)
        super().__init__(
            attempts=4 if patient else 1, longest_wait_s=60, timeout_s=timeout_s, pause_s=pause_s
        )

    def latest(self, now: pd.Timestamp, reuse_for: pd.Timedelta | None = None) -> list[Track]:
        """The next three days, issued `now`; or an earlier answer, if it is young enough."""
        path = self._cached(self._latest_url, "latest")
        if reuse_for and self.has_latest(now, reuse_for):
            return _tracks(_kept(path))
        responses = self._ask(self._latest_url, VARIABLES, forecast_days=4)
        for response in responses:
            response["issued"] = now.floor("s").isoformat()
            _keep_hours(response, now - pd.Timedelta(hours=1), now + pd.Timedelta(days=3))
        if not (tracks := _tracks(responses)):
            raise InputError(f"Open-Meteo's model {self._model} has no forecast for these places")
        keep(path, json.dumps(responses).encode())
        return tracks

    def has_latest(self, now: pd.Timestamp, within: pd.Timedelta) -> bool:
        """Whether the cache holds a forecast that was fetched that recently."""
        kept = _kept(self._cached(self._latest_url, "latest"))
        return bool(kept and now - within < pd.Timestamp(kept[0]["issued"]) <= now)

    def previous_runs(
        self,
        start: pd.Timestamp,
        end: pd.Timestamp,
        now: pd.Timestamp,
        progress: Callable[[list[pd.Timestamp]], Iterable[pd.Timestamp]] = iter,
    ) -> list[Track]:
        """What was forecast one and two days before each hour, in the months that hold a period.

        There is none before 2024, and none is given for an hour that has not come yet.
        """
        start, end = max(start.tz_convert("UTC"), FIRST_PREVIOUS_RUN), min(end, now)
        if start > end:
            return []
        first = start.normalize().replace(day=1)
        months = list(pd.date_range(first, end.tz_convert("UTC"), freq=_MONTH))
        return [track for month in progress(months) for track in self._month(month, now)]

    def reason_in(self, body: bytes) -> str:
        try:
            reason = str(json.loads(body)["reason"])
        except (ValueError, LookupError, TypeError, RecursionError):
            return ""
        return (reason.replace(self._key, "...") if self._key else reason)[:200]

    def _month(self, month: pd.Timestamp, now: pd.Timestamp) -> list[Track]:
        path = self._cached(self._previous_url, f"{month:%Y%m}")
        if responses := _kept(path):
            return _tracks(responses)
        last_day = min(month + _MONTH - pd.Timedelta(days=1), now.tz_convert("UTC"))
        responses = self._ask(
            self._previous_url,
            [f"{name}_previous_day{days}" for name in VARIABLES for days in _LEAD_DAYS],
            start_date=month.date(),
            end_date=last_day.date(),
        )
        for response in responses:
            _keep_hours(response, month, now)
        tracks = _tracks(responses)
        if tracks and month + _MONTH <= now:
            keep(path, json.dumps(responses).encode())
        return tracks

    def _ask(self, base_url: str, variables: Sequence[str], **period: object) -> list[Any]:
        """A response for each place, which bears that place's coordinates, not its grid cell's."""
        query = {
            "latitude": ",".join(f"{place.latitude:.2f}" for place in self._places),
            "longitude": ",".join(f"{place.longitude:.2f}" for place in self._places),
            "hourly": ",".join(variables),
            "models": self._model,
            "timezone": "GMT",
            "timeformat": "unixtime",
            **period,
            **({"apikey": self._key} if self._key else {}),
        }
        url = f"{base_url}/v1/forecast?{urlencode(query, safe=',')}"
        several = len(self._places) > 1
        responses = self.get_json(url, list) if several else [self.get_json(url, dict)]
        if len(responses) != len(self._places) or not all(map(_is_whole, responses)):
            raise InputError(f"{host_of(base_url)}: the answer lacks some places or hours")
        return [each | place._asdict() for each, place in zip(responses, self._places, strict=True)]

    def _cached(self, base_url: str, period: str) -> Path:
        asked = json.dumps([self._places, self._model, VARIABLES, _LEAD_DAYS]).encode()
        name = f"weather_{hashlib.sha256(asked).hexdigest()[:16]}_{period}.json"
        return cached_path(self._cache, base_url, name)


def _is_whole(response: object) -> bool:
    hourly = response.get("hourly") if isinstance(response, dict) else None
    if not isinstance(hourly, dict) or not isinstance(times := hourly.get("time"), list):
        return False
    same_length = all(
        isinstance(each, list) and len(each) == len(times) for each in hourly.values()
    )
    return same_length and all(type(time) is int for time in times)


def _keep_hours(response: dict[str, Any], first: pd.Timestamp, last: pd.Timestamp) -> None:
    hourly, low, high = response["hourly"], first.timestamp(), last.timestamp()
    rows = [row for row, time in enumerate(hourly["time"]) if low <= time <= high]
    response["hourly"] = {name: [values[row] for row in rows] for name, values in hourly.items()}


def _kept(path: Path) -> list[Any]:
    try:
        return list(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):
        return []


def _tracks(responses: list[Any]) -> list[Track]:
    found = Found()
    read_open_meteo(responses, "Open-Meteo", found, delay=PUBLICATION_DELAY)
    present = (track.take(~np.isnan(track.value)) for track in found.tracks)
    return [track for track in present if len(track.start)]
