"""A local stand-in for Amber's API, written from its published description."""

import json
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from feeders.clock import MARKET_TZ, parse_time
from tests.stand_in import Answer, StandIn

NETWORK_CENTS = 12.0
ESTIMATE_PER_MWH = 15_000.0
SITE = {"id": "SITE1", "nmi": "4100000001", "status": "active", "intervalLength": 5}
SITE |= {
    "channels": [{"identifier": "B1", "type": "feedIn"}, {"identifier": "E1", "type": "general"}]
}
_DAY = pd.Timedelta("24h")


class AmberStandIn(StandIn):
    """Publishes a dataset's price, load and PV as Amber would have by `now` (None: the real time).

    Until `is_final`, the current price is a wild estimate. Forecasts repeat the day before.
    """

    def __init__(self, dataset, now=None):
        super().__init__()
        self.token, self.sites, self.is_final = "psk_s3cret", [SITE], True
        self.now = now and parse_time(now)
        self._series = dataset.frame(["price", "load", "pv"], "5min")

    def environment(self):
        return {"GRIDCAST_AMBER_URL": f"{self.url}/v1", "GRIDCAST_AMBER_TOKEN": self.token}

    def content(self, path):
        address, now = urlsplit(path), self.now or pd.Timestamp.now(MARKET_TZ)
        query, what = dict(parse_qsl(address.query)), address.path.removeprefix("/v1/sites")
        if not what:
            return json.dumps(self.sites)
        what = what.removeprefix(f"/{SITE['id']}/")
        step = pd.Timedelta(minutes=int(query.get("resolution", self.sites[0]["intervalLength"])))
        if what == "prices/current":
            first = now.floor(step) - int(query["previous"]) * step
            last = now.floor(step) + int(query["next"]) * step
        elif what in ("prices", "usage"):
            first, last = parse_time(query["startDate"]), parse_time(query["endDate"]) + _DAY - step
            if not first < last < first + 7 * _DAY:
                return Answer(400)
            last = min(last, now.normalize() - step) if what == "usage" else last
        else:
            return None
        means, starts = self._series.resample(step).mean(), pd.date_range(first, last, freq=step)
        known = means.reindex(starts.where(starts <= now, starts - _DAY)).set_axis(starts).dropna()
        current = now.floor(step)
        rows = [self._rows(each, step, current, what == "usage") for each in known.itertuples()]
        return json.dumps([row for pair in rows for row in pair])

    def _rows(self, interval, step, current, is_usage):
        start, price = interval.Index, interval.price
        row = {"type": "ActualInterval" if start < current else "ForecastInterval"}
        if start == current:
            row = {"type": "CurrentInterval", "estimate": not self.is_final}
            price = price if self.is_final else ESTIMATE_PER_MWH
        utc = start.tz_convert("UTC")
        row |= {
            "startTime": f"{utc:%Y-%m-%dT%H:%M}:01Z",
            "endTime": f"{utc + step:%Y-%m-%dT%H:%M}:00Z",
        }
        row |= {"duration": step.seconds // 60, "spotPerKwh": price * 0.11}
        feed_in = row | {"channelType": "feedIn", "perKwh": -price / 10}
        general = row | {"channelType": "general", "perKwh": price * 0.11 + NETWORK_CENTS}
        if is_usage:
            net_kwh = (interval.load - interval.pv) * step.seconds / 3600
            feed_in |= {"type": "Usage", "channelIdentifier": "B1", "kwh": min(net_kwh, 0)}
            general |= {"type": "Usage", "channelIdentifier": "E1", "kwh": max(net_kwh, 0)}
        return feed_in, general
