"""What a dataset holds, one row for each series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.display.labels import SeriesLabel
from feeders.messages import show_length, show_time
from feeders.series.resampling import lengths, natural_step, resample
from feeders.series.track import Track, runs

OUTLIER_REACH = 3
"""An outlier is this many times the span from the 5th to the 95th percentile outside that span."""


def summarise(tracks: Iterable[Track]) -> pd.DataFrame:
    """Each series' unit, step, span, gaps, range and outliers. `to` is the end of the data."""
    table = pd.DataFrame(map(_row, tracks))
    unused = [name for name in ("region", "site") if name in table and not table[name].any()]
    return table.drop(columns=unused)


def count_outliers(values: Floats) -> int:
    if not len(known := values[~np.isnan(values)]):
        return 0
    low, high = np.percentile(known, [5, 95])
    reach = OUTLIER_REACH * (high - low) or np.inf  # mostly constant: there is no scale to judge by
    return int(((known < low - reach) | (known > high + reach)).sum())


def _row(track: Track) -> dict[str, object]:
    if track.issued is None:
        name, values = track.name, resample(track, natural_step(track)).values
    else:
        name, values = f"{track.name} ({len(np.unique(track.issued)):,} forecasts)", track.value
    missing, known = np.isnan(values), pd.Series(track.value)
    return {
        "series": name,
        "region": track.region,
        "site": track.site,
        "unit": track.unit or "?",
        "step": ", ".join(map(show_length, lengths(track))),
        "from": show_time(track.start.min()),
        "to": show_time((track.start + track.seconds).max()),
        "missing": int(missing.sum()),
        "gaps": len(runs(missing)[0]),
        "min": known.min(),
        "mean": pd.Series(values).mean(),
        "max": known.max(),
        "outliers": count_outliers(track.value),
    }


def by_name(tracks: Iterable[Track]) -> dict[str, pd.DataFrame]:
    """The observations of each series, under its name and unit, with a column a site or region."""
    found: dict[str, dict[str, pd.Series]] = {}
    for track in tracks:
        if track.issued is None:
            columns = found.setdefault(SeriesLabel(track.name, track.unit).text, {})
            where = f"{track.region} {track.site}".strip() or track.name
            columns[where] = resample(track, natural_step(track)).series(where)
    return {title: pd.DataFrame(columns) for title, columns in found.items()}
