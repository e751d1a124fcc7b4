"""Report sections on backtests: forecast against actual, the leaderboard, and error by lead."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from feeders.clock import format_duration
from forecasting.evaluation.metrics import leaderboard, mae_by_lead
from pipelines.commands.options.targets import Target
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes

SCORE_FORMATS = {"coverage": ".1%", "mape": ",.1f", "p_diebold_mariano": ".2g", "p_wilcoxon": ".2g"}
_SHOWN = pd.Timedelta(days=7)


def backtest_report(tables: Mapping[str, pd.DataFrame], target: Target) -> Report:
    """A page of its own for `gridcast backtest`."""
    history, table = target.histories[0], next(iter(tables.values()))
    subject = history.name if len(target.histories) == 1 else f"{len(target.histories)} sites"
    report = Report(
        f"Backtest: {subject}",
        f"Origins from {table['origin'].min():%Y-%m-%d} to {table['origin'].max():%Y-%m-%d}, "
        f"on a step of {format_duration(history.step)}.",
        target.dataset.synthetic,
    )
    add_backtests(report, tables, history.step, target.unit)
    add_notes(report, target.dataset.notes)
    return report


def add_backtests(
    report: Report, tables: Mapping[str, pd.DataFrame], step: pd.Timedelta, unit: str
) -> None:
    """Compare backtests on the same origins; the first is the one that is charted."""
    name, table = next(iter(tables.items()))
    board = leaderboard(tables)
    scores = board.set_index("model")
    horizon = (table["time"] - table["origin"]).max() + step
    report.summary["forecast"] = {
        "model": name,
        "horizon": horizon,
        "origins": table["origin"].nunique(),
        "scores": scores.to_dict("index"),
    }
    _add_headlines(report, name, scores.loc[name], unit)
    report.section(
        "Forecasts",
        f"{table['origin'].nunique():,} forecasts of the next {format_duration(horizon)}, each "
        "made only from what was known at its origin.",
    )
    recent = _end_to_end(table, horizon)
    report.figure(
        "Forecast against actual",
        fan(recent, unit),
        f"The last forecasts of the {name} model, laid end to end. Eight actual values in ten "
        "should fall in the band. Double-click to see any spike beyond the axis.",
    )
    report.table(
        "leaderboard",
        "Model leaderboard",
        board.dropna(axis=1, how="all"),
        "Relative MAE is a share of that of the same time yesterday, and MAPE is a percentage. "
        "Coverage counts q10 to q90. A small p-value says that the leader's smaller error is "
        "unlikely to be luck.",
        SCORE_FORMATS,
    )
    by_lead = pd.DataFrame({model: mae_by_lead(one, step) for model, one in tables.items()})
    by_lead.index = (by_lead.index / pd.Timedelta(hours=1)).rename("lead_hours")
    report.figure(
        "Error by lead",
        charts.lines(by_lead, f"MAE {_bracketed(unit)}", "Hours ahead", markers=len(by_lead) < 30),
        "Origins fall at fixed times of day, so a lead that often lands on a peak stands out.",
    )
    report.attach("error_by_lead", by_lead.reset_index())
    if "p_spike" in recent:
        risks = recent[["p_spike", "p_negative"]].set_axis(["spike", "negative price"], axis=1)
        report.figure(
            "Chance of a spike and of a negative price",
            charts.lines(100 * risks, "Probability (%)").update_layout(height=240),
            "For the same forecasts as above.",
        )


def fan(table: pd.DataFrame, unit: str) -> go.Figure:
    """The band from q10 to q90, the median and the actual, over an index of times."""
    times, blue = charts.axis(table.index), charts.COLOURS[0]
    band = {"fill": "tonexty", "fillcolor": "rgba(11, 107, 203, 0.18)"}
    edge = {"x": times, "mode": "lines", "line": {"width": 0}, "legendgroup": "band"}
    figure = go.Figure(
        [
            go.Scatter(y=table["q10"], name="q10", showlegend=False, **edge),
            go.Scatter(y=table["q90"], name="q10 to q90", **edge, **band),
            go.Scatter(
                x=times, y=table["actual"], name="actual", line_color=charts.INK, line_width=1
            ),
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
    return charts.styled(figure, unit, height=380)


def _add_headlines(report: Report, name: str, scores: pd.Series, unit: str) -> None:
    if pd.notna(scores["relative_mae"]):
        detail = f"{name} model; {scores['relative_mae']:.0%} of same time yesterday's"
        report.headline(f"Forecast MAE {_bracketed(unit)}", f"{scores['mae']:,.4g}", detail)
    if pd.notna(scores["coverage"]):
        report.headline("Inside q10 to q90", f"{scores['coverage']:.0%}", "80% is the aim")


def _bracketed(unit: str) -> str:
    return f"({unit})" if unit else ""


def _end_to_end(table: pd.DataFrame, horizon: pd.Timedelta) -> pd.DataFrame:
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
