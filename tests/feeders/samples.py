"""Small files in the layouts that users bring, written for these tests."""

import pandas as pd

from feeders.clock import parse_time as at
from tests.aemo_stand_in import monthly_csv


def times(start, count, step="30min"):
    return pd.date_range(at(start), periods=count, freq=step, unit="ns", name="time")


def prices(start, values, step="5min", region="NSW1"):
    """A price-and-demand file whose first interval begins at `start`."""
    index = times(start, len(values), step)
    return monthly_csv(pd.DataFrame({"price": values, "demand": 7000.0}, index), region)


def table(header, stamps, *columns):
    rows = (",".join(map(str, row)) for row in zip(stamps, *columns, strict=True))
    return "\n".join([header, *rows, ""])


def wall(start, count, step="30min"):
    """Times without an offset, as text."""
    return list(pd.date_range(start, periods=count, freq=step).strftime("%Y-%m-%d %H:%M"))


def channel(suffix, days, minutes=30, unit="kWh", nmi="4100000001", tail="A,,,20250301120000,"):
    """A NEM12 channel from {date: one value for the whole day, or all of its values}."""
    lines = [f"200,{nmi},E1B1,{suffix},{suffix},N1,M1,{unit},{minutes},"]
    for date, values in days.items():
        readings = values if isinstance(values, list) else [values] * (1440 // minutes)
        lines.append(f"300,{date},{','.join(map(str, readings))},{tail}")
    return "\n".join([*lines, ""])


def nem12(*channels):
    return "100,NEM12,202503011200,MDP,RETAILER\n" + "".join(channels) + "900\n"


def noted(dataset, *words):
    return any(all(word in note for word in words) for note in dataset.notes)


def kwh(dataset, name):
    """All the energy of a series, which must have no gap."""
    series = dataset.series(name)
    assert series.notna().all()
    return round(series.sum() * dataset.step(name) / pd.Timedelta("1h"), 6)
