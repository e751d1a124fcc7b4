"""Charts in the house style. Each takes a table whose index is the horizontal axis."""

import html
from collections.abc import Mapping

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
    for row, (y_title, table) in enumerate(tables.items(), start=1):
        for name in table.columns:
            figure.add_trace(_line(table[name]).update(showlegend=table.shape[1] > 1), row, 1)
        figure.update_yaxes(title=label(y_title), row=row)
    return styled(figure, height=60 + panel_height * len(tables))


def _line(series: pd.Series, markers: bool = False) -> go.Scatter:
    return go.Scatter(
        x=axis(series.index),
        y=series.to_numpy("float32"),
        name=label(series.name),
        mode="lines+markers" if markers else "lines",
        line={"width": 1.6},
    )
