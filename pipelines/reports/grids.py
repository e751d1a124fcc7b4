"""Pictures of a grid, and of who traded with whom on it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from coordination.grid.layout import tree_layout
from coordination.grid.model import Grid
from feeders.arrays import Floats
from feeders.display.charts import INK, label, styled
from pipelines.reports.builder import Report

_LOADING = [[0, "#c9d3dd"], [0.5, "#0b6bcb"], [0.8, "#e0a100"], [1, "#c92a2a"]]
_VOLTAGE = [[0, "#7456c9"], [0.5, "#f5f6f8"], [1, "#e07b00"]]
_SHADES = 20
_MOST_LABELS = 40
_CHARACTERS_ACROSS = 120


def add_grid(
    report: Report,
    title: str,
    grid: Grid,
    loading: Floats,
    voltage_pu: Floats | None,
    caption: str,
    voltage_span_pu: float = 0.05,
) -> None:
    """Draw the branches by `loading`, a share of their rating, and the buses by voltage."""
    x, y = tree_layout(grid)
    start, end = grid.ends
    shade = (np.nan_to_num(loading).clip(0, 1) * _SHADES).round()
    figure = go.Figure()
    for level in np.unique(shade):  # a trace has one colour, and a trace a branch would be slow
        ends, gaps = np.column_stack([start, end, end])[shade == level], [1, 1, np.nan]
        line = {"color": sample_colorscale(_LOADING, [level / _SHADES])[0], "width": 2 + level / 6}
        figure.add_scatter(
            x=(x[ends] * gaps).ravel(),
            y=(y[ends] * gaps).ravel(),
            mode="lines",
            line=line,
            hoverinfo="skip",
        )
    figure.add_scatter(
        x=(x[start] + x[end]) / 2,
        y=(y[start] + y[end]) / 2,
        mode="markers",
        marker={"size": 3, **_colours(100 * loading, _LOADING, 0, 100, "loading, %", 1.0)},
        hovertext=[
            label(name) + ("" if np.isnan(share) else f": {share:.0%}")
            for name, share in zip(grid.branches.index, loading, strict=True)
        ],
        hoverinfo="text",
    )
    figure.add_trace(_buses(grid, x, y, voltage_pu, voltage_span_pu))
    styled(figure, height=int(np.clip(-22 * y.min(), 340, 800)))
    figure.update_layout(showlegend=False, hovermode="closest")
    report.figure(
        title,
        figure.update_xaxes(visible=False).update_yaxes(visible=False),
        f"{caption} The square is the connection to the market; lengths are not to scale.",
    )


def _buses(grid: Grid, x: Floats, y: Floats, voltage_pu: Floats | None, span: float) -> go.Scatter:
    names, few = [label(name) for name in grid.buses.index], len(x) <= _MOST_LABELS
    marker: dict[str, object] = {
        "size": 16 if few else 8,
        "color": "white",
        "line": {"color": INK, "width": 1},
        "symbol": ["square" if bus == grid.market_bus else "circle" for bus in range(len(x))],
    }
    hovers = [f"bus {name}" for name in names]
    if voltage_pu is not None:
        marker |= _colours(voltage_pu, _VOLTAGE, 1 - span, 1 + span, "voltage, p.u.", 1.1)
        hovers = [
            bus if np.isnan(pu) else f"{bus}: {pu:.3f} p.u."
            for bus, pu in zip(hovers, voltage_pu, strict=True)
        ]
    names_fit = few and max(map(len, names)) * len(set(x)) <= _CHARACTERS_ACROSS
    return go.Scatter(
        x=x,
        y=y,
        mode="markers+text" if names_fit else "markers",
        text=names,
        textposition="top center",
        marker=marker,
        hovertext=hovers,
        hoverinfo="text",
    )


def _colours(
    values: Floats, scale: object, low: float, high: float, title: str, x: float
) -> Mapping[str, object]:
    bar = {"title": {"text": title, "side": "right"}, "thickness": 10, "x": x, "outlinewidth": 0}
    return {"color": values, "colorscale": scale, "cmin": low, "cmax": high, "colorbar": bar}


def add_grid_tables(
    report: Report, grid: Grid, branches: Mapping[str, Floats], buses: Mapping[str, Floats]
) -> None:
    """Save these columns as branches.csv and buses.csv."""
    rated = {"branch": grid.branches.index, "rating_kva": grid.ratings_kva}
    report.attach("branches", pd.DataFrame({**rated, **branches}))
    report.attach("buses", pd.DataFrame({"bus": grid.buses.index, **buses}))


def add_trades(report: Report, sold_kwh: pd.DataFrame, caption: str) -> None:
    """Who traded with whom: sellers are the rows, and buyers the columns."""
    figure = go.Figure(
        go.Heatmap(
            z=sold_kwh.to_numpy(),
            x=[label(name) for name in sold_kwh.columns],
            y=[label(name) for name in sold_kwh.index],
            colorscale=[[0, "#f5f6f8"], [1, "#0b6bcb"]],
            zmin=0,
            xgap=1,
            ygap=1,
            colorbar={"title": "kWh", "thickness": 10, "outlinewidth": 0},
            hovertemplate="%{y} to %{x}: %{z:.2f} kWh<extra></extra>",
        )
    )
    styled(figure, "seller", "buyer", int(np.clip(120 + 22 * len(sold_kwh), 300, 800)))
    figure.update_layout(hovermode="closest").update_xaxes(type="category", showgrid=False)
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False)
    report.figure("Who traded with whom", figure, caption)
    pairs = sold_kwh.rename_axis(index="seller", columns="buyer").stack().rename("energy_kwh")
    report.attach("trades", pairs[pairs > 1e-6].reset_index())


def worst(values: Floats) -> Floats:
    """Each column's highest value, passing over instants without a power flow."""
    return np.asarray(np.fmax.reduce(values, axis=0))
