"""A local stand-in for Open-Meteo's forecasts and previous runs, with made-up weather."""

import json
import re
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

from feeders.clock import parse_time
from tests.stand_in import Answer, StandIn

_UNITS = {"temperature|dew": "°C", "cloud": "%", "wind": "km/h", "radia": "W/m²"}


class OpenMeteoStandIn(StandIn):
    """Every variable is the UTC hour of its stamp, plus a tenth for each day of lead.

    Like the real service, it answers for whole days, hours that are still to come included.
    """

    def __init__(self, now=None):
        super().__init__()
        self.now = now and parse_time(now)

    def environment(self, cache):
        return {"GRIDCAST_OPEN_METEO_URL": self.url, "GRIDCAST_CACHE": str(cache)}

    def content(self, path):
        query = dict(parse_qsl(urlsplit(path).query))
        if query["models"] == "unknown":
            reason = f"Cannot initialize model from unknown, for {query.get('apikey')}"
            return Answer(400, json.dumps({"error": True, "reason": reason}))
        if "start_date" in query:
            first, last = (pd.Timestamp(query[key], tz="UTC") for key in ("start_date", "end_date"))
        else:
            first = (self.now or pd.Timestamp.now("UTC")).tz_convert("UTC").normalize()
            last = first + pd.Timedelta(days=int(query["forecast_days"]) - 1)
        times = pd.date_range(first, last + pd.Timedelta("23h"), freq="h", unit="s")
        hourly, units = {"time": times.asi8.tolist()}, {"time": "unixtime"}
        for key in query["hourly"].split(","):
            days = int(key.partition("_previous_day")[2] or 0)
            values = (np.asarray(times.hour) + days / 10).tolist()
            is_null = query["models"] == "suspended" or key.startswith("cloud_cover_previous")
            hourly[key] = [None] * len(times) if is_null else values
            units[key] = next(unit for name, unit in _UNITS.items() if re.search(name, key))
        shared = {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}
        # It gives the centre of the model's cell, which is not quite the place asked for.
        responses = [
            {"latitude": float(latitude) + 0.11, "longitude": float(longitude), **shared}
            for latitude, longitude in zip(
                query["latitude"].split(","), query["longitude"].split(","), strict=True
            )
        ]
        return json.dumps(responses if len(responses) > 1 else responses[0])
