"""A local stand-in for AEMO's two sites, which can publish as time moves on and can misbehave.

with AemoStandIn() as aemo:
    aemo.follow(synthetic_sample(40), "NSW1", now="2025-02-05T12:00")
    os.environ.update(aemo.environment(cache))   # or pass aemo.client(cache)
    aemo.now += pd.Timedelta("5min")             # or now=None, to follow the real clock
    aemo.fail("DISPATCHIS", 403, "cut", "html")  # the next three matching requests
"""

import io
import re
import zipfile

import pandas as pd

from feeders.clock import MARKET_TZ, parse_time
from feeders.services.aemo.client import AemoClient
from tests.stand_in import StandIn

STEP = pd.Timedelta("5min")
MONTHLY = "/aemo/data/nem/priceanddemand/"
CURRENT = "/Reports/CURRENT/"


def aemo_time(stamp):
    return f"{stamp:%Y/%m/%d %H:%M:%S}"


def zipped(members):
    """A zip file of {name: text or bytes}."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def mms_report(tables):
    """A C/I/D report of {"DISPATCH,PRICE,5": rows}, where a row is {column: cell}."""
    lines = ["C,NEMP.WORLD,STAND_IN,AEMO,PUBLIC,2025/01/01,00:00:00,1,STAND_IN,1"]
    for name, rows in tables.items():
        lines.append(f"I,{name},{','.join(rows[0])}")
        for row in rows:
            cells = [
                f'"{aemo_time(c)}"' if isinstance(c, pd.Timestamp) else c for c in row.values()
            ]
            lines.append(f"D,{name},{','.join(map(str, cells))}")
    return "\r\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}', ""])


def monthly_csv(frame, region="NSW1"):
    """A price-and-demand file from columns `price` and `demand` on interval starts."""
    ends = (frame.index + pd.Timedelta(frame.index.freq or STEP)).strftime("%Y/%m/%d %H:%M:%S")
    rows = zip(ends, frame["demand"], frame["price"], strict=True)
    lines = [f"{region},{end},{demand},{price},TRADE\r\n" for end, demand, price in rows]
    return "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\r\n" + "".join(lines)


def listing(folder, names):
    links = "".join(f' 1234 <A HREF="{folder}{name}">{name}</A><br>' for name in names)
    return f'<html><body><pre><A HREF="/">[To Parent Directory]</A><br>{links}</pre></body></html>'


class AemoStandIn(StandIn):
    """Serves `files` (by path, exactly as requested) and, after `follow`, a moving market."""

    def __init__(self):
        super().__init__()
        self._market = None

    def client(self, cache, **settings):
        return AemoClient(self.url, self.url, cache, **{"backoff_s": 0.001} | settings)

    def environment(self, cache):
        urls = dict.fromkeys(("GRIDCAST_AEMO_URL", "GRIDCAST_NEMWEB_URL"), self.url)
        return urls | {"GRIDCAST_CACHE": str(cache)}

    def publish(self, folder, files):
        """Serve {name: content} in a folder, with its listing."""
        self.files |= {folder + name: content for name, content in files.items()}
        self.files[folder] = listing(folder, files)

    def follow(self, dataset, region="NSW1", now=None, kept="1h", forecasts=True):
        """Publish a dataset's price and demand as AEMO would have by `now`.

        An interval's dispatch file appears as it starts, and is listed for `kept`. Monthly files
        reach the last midnight. Forecast runs repeat the day before, so they leak nothing.
        """
        self._market = dataset.frame(["price", "demand"], STEP)
        self.region, self.kept, self.forecasts, self.now = (
            region,
            pd.Timedelta(kept),
            forecasts,
            now,
        )

    @property
    def now(self):
        return pd.Timestamp.now(MARKET_TZ) if self._now is None else self._now

    @now.setter
    def now(self, now):
        self._now = None if now is None else parse_time(now)

    def content(self, path):
        if path in self.files or self._market is None:
            return self.files.get(path)
        if month := re.fullmatch(rf"{MONTHLY}PRICE_AND_DEMAND_(\d{{6}})_{self.region}.csv", path):
            first = parse_time(month[1] + "01")
            last = min(first + pd.offsets.MonthBegin(), self.now.normalize())
            rows = self._market[first : last - STEP]
            return monthly_csv(rows, self.region) if len(rows) else None
        folder, _, name = path.removeprefix(CURRENT).partition("/")
        if folder not in _LIVE or (folder != "DispatchIS_Reports" and not self.forecasts):
            return None
        prefix, every, write = _LIVE[folder]
        starts = pd.date_range((self.now - self.kept).ceil(every), self.now, freq=every)
        names = {
            f"{prefix}_{start + pd.Timedelta(every):%Y%m%d%H%M}_{start:%Y%m%d%H%M%S}.zip": start
            for start in starts
            if start in self._market.index
        }
        if not name:
            return listing(path, names)
        if name in names:
            return zipped({name[:-3] + "CSV": mms_report(write(self, names[name]))})
        return None

    def _dispatch(self, start):
        row = {"SETTLEMENTDATE": start + STEP, "REGIONID": self.region, "INTERVENTION": 0}
        price, demand = self._market.loc[start]
        return {
            "DISPATCH,PRICE,5": [row | {"RRP": price, "LASTCHANGED": start}],
            "DISPATCH,REGIONSUM,9": [row | {"TOTALDEMAND": demand, "LASTCHANGED": start}],
        }

    def _run(self, start, step, count, end_column):
        yesterday = self._market.reindex(
            pd.date_range(start, periods=count, freq=step) - pd.Timedelta("24h")
        )
        return [
            {"REGIONID": self.region, "INTERVENTION": 0, "RRP": price, "TOTALDEMAND": demand}
            | {end_column: then + pd.Timedelta("24h") + pd.Timedelta(step), "LASTCHANGED": start}
            for then, price, demand in yesterday.itertuples()
        ]

    def _p5min(self, start):
        rows = self._run(start, "5min", 12, "INTERVAL_DATETIME")
        return {"P5MIN,REGIONSOLUTION,9": [{"RUN_DATETIME": start + STEP} | row for row in rows]}

    def _predispatch(self, start):
        rows = self._run(start, "30min", 47, "DATETIME")
        return {"PREDISPATCH,REGION_PRICES,2": [{"PREDISPATCHSEQNO": 1} | row for row in rows]}


_LIVE = {
    "DispatchIS_Reports": ("PUBLIC_DISPATCHIS", "5min", AemoStandIn._dispatch),
    "P5_Reports": ("PUBLIC_P5MIN", "5min", AemoStandIn._p5min),
    "PredispatchIS_Reports": ("PUBLIC_PREDISPATCHIS", "30min", AemoStandIn._predispatch),
}
