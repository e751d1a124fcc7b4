"""Charts in the house style. Each takes a table whose index is the horizontal axis.

This module imports Plotly, so the libraries import it only inside the functions that draw.
"""

import html
from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from feeders.clock import MARKET_TZ

COLOURS = ["#0b6bcb", "#e07b00", "#11936c", "#c2417f", "#7456c9", "#3fb0d8", "#8c6d3f", "#8793a1"]
INK = "#1c2530"
_AXIS = {"gridcolor": "#eceff2", "zerolinecolor": "#c9cfd6", "automargin": True}
_TEMPLATE = go.layout.Template(
    layout={
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0},
        "hovermode": "x unified",
        "xaxis": {**_AXIS, "title": {"standoff": 8}},
        "yaxis": {**_AXIS, "title": {"standoff": 8}},
    }
)


def label(text: object) -> str:
    """Text that Plotly shows as it is; it would otherwise obey tags such as `<a>`."""
    return html.escape(str(text), quote=False)


def axis(index: pd.Index) -> pd.Index:
    """Positions as Plotly needs them: it has no time zones, so times become market time."""
    if isinstance(index, pd.DatetimeIndex):
        wall = index if index.tz is None else index.tz_convert(MARKET_TZ)
        return wall.strftime("%Y-%m-%d %H:%M:%S")
    return index if pd.api.types.is_numeric_dtype(index) else index.map(label)


def styled(figure: go.Figure, y_title: str = "", x_title: str = "", height: int = 340) -> go.Figure:
    """Give any figure the house style."""
    figure.update_layout(template=_TEMPLATE, height=height)
    if y_title:
        figure.update_yaxes(title=label(y_title))
    if x_title:
        figure.update_xaxes(title=label(x_title))
    return figure


def titled(figure: go.Figure, title: str) -> go.Figure:
    """A figure that stands alone, as in a notebook. Its legend moves below, where it can wrap."""
    return figure.update_layout(
        title={"text": label(title[:1].upper() + title[1:]), "x": 0.01},
        legend={"yref": "container", "y": 0, "traceorder": "normal"},
        margin_t=50,
        height=(figure.layout.height or 340) + 50,
    )


def lines(table: pd.DataFrame, y_title: str, x_title: str = "", markers: bool = False) -> go.Figure:
    """One line a column."""
    figure = go.Figure([_line(table[name], markers) for name in table.columns])
    return styled(figure, y_title, x_title)


def bars(table: pd.DataFrame, y_title: str, x_title: str = "", stacked: bool = False) -> go.Figure:
    """One group of bars a row."""
    figure = go.Figure(
        [go.Bar(x=axis(table.index), y=table[name], name=label(name)) for name in table.columns]
    )
    figure.update_layout(barmode="relative" if stacked else "group", xaxis_type="category")
    return styled(figure, y_title, x_title)


def panels(tables: Mapping[str, pd.DataFrame], panel_height: int = 160) -> go.Figure:
    """Line charts above one another on a shared axis; each key titles a vertical axis."""
    figure = make_subplots(len(tables), shared_xaxes=True, vertical_spacing=0.12 / len(tables))
    colours: dict[object, str] = {}  # a name that recurs keeps its colour and its legend entry
    listed = set()
    for row, (y_title, table) in enumerate(tables.items(), start=1):
        for name in table.columns:
            colour = colours.setdefault(name, COLOURS[len(colours) % len(COLOURS)])
            line = _line(table[name]).update(line_color=colour, legendgroup=label(name))
            if is_listed := table.shape[1] > 1 and name not in listed:
                listed.add(name)
            figure.add_trace(line.update(showlegend=is_listed), row, 1)
        figure.update_yaxes(title=label(y_title), row=row)
    index = next(iter(tables.values())).index
    if index.name and not isinstance(index, pd.DatetimeIndex):
        figure.update_xaxes(title=label(index.name), row=len(tables))
    return styled(figure, height=60 + panel_height * len(tables))


def fan(table: pd.DataFrame, unit: str) -> go.Figure:
    """The band from q10 to q90, the median and the actual, over an index of times."""
    times, blue = axis(table.index), COLOURS[0]
    band = {"fill": "tonexty", "fillcolor": "rgba(11, 107, 203, 0.18)"}
    edge = {"x": times, "mode": "lines", "line": {"width": 0}, "legendgroup": "band"}
    figure = go.Figure(
        [
            go.Scatter(y=table["q10"], name="q10", showlegend=False, **edge),
            go.Scatter(y=table["q90"], name="q10 to q90", **edge, **band),
            go.Scatter(x=times, y=table["actual"], name="actual", line_color=INK, line_width=1),
            go.Scatter(
                x=times, y=table["forecast"], name="forecast", line_color=blue, line_width=2
            ),
        ]
    )
    # One spike would otherwise flatten the rest of the week.
    values = table[["q10", "q90", "actual"]].to_numpy()
    low, high = np.nanquantile(values, [0.02, 0.98])
    reach = (high - low) / 2
    if reach > 0 and (np.nanmax(values) > high + reach or np.nanmin(values) < low - reach):
        figure.update_yaxes(range=[max(low - reach, np.nanmin(values)), high + reach])
    return styled(figure, unit, height=380)


def _line(series: pd.Series, markers: bool = False) -> go.Scatter:
    return go.Scatter(
        x=axis(series.index),
        y=series.to_numpy("float32"),
        name=label(series.name),
        mode="lines+markers" if markers else "lines",
        line={"width": 1.6},
    )
