"""The chart of a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from feeders.display.cards import Card
from feeders.display.labels import SeriesLabel

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_SHOWN = pd.Timedelta(days=7)


def plot_backtest(table: pd.DataFrame) -> Figure:
    """The last week of what `backtest` returned: forecasts, end to end, against the actual."""
    from feeders.display import charts

    leads, label = table["time"] - table["origin"], SeriesLabel.of(table)
    step = leads[leads > pd.Timedelta(0)].min() if leads.max() else pd.Timedelta(seconds=1)
    figure = charts.fan(end_to_end(table, leads.max() + step), label.unit)
    name = table["series"].iloc[0] if "series" in table else label.text
    return charts.titled(figure, Card(f"Backtest of {name}", synthetic=label.synthetic).caption)


def end_to_end(table: pd.DataFrame, horizon: pd.Timedelta) -> pd.DataFrame:
    """The last week's forecasts of the first series, thinned so that no two overlap."""
    if "series" in table:
        table = table[table["series"] == table["series"].iloc[0]]
    origins = table["origin"].drop_duplicates()
    settled = origins[
        origins + horizon <= table["time"][table["actual"].notna()].max() + horizon / 2
    ]
    kept = [(settled if len(settled) else origins).iloc[-1]]
    for origin in origins[::-1]:
        if kept[0] - _SHOWN < origin <= kept[-1] - horizon:
            kept.append(origin)
    return table[table["origin"].isin(kept)].set_index("time")
