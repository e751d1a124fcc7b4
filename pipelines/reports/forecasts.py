"""Report sections on backtests: forecast against actual, the leaderboard, and error by lead."""

from collections.abc import Mapping, Sequence

import pandas as pd

from feeders.clock import format_duration
from feeders.dataset import Dataset
from forecasting.evaluation.metrics import leaderboard, mae_by_lead
from forecasting.evaluation.plotting import end_to_end
from forecasting.history import History
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes

SCORE_FORMATS = {"coverage": ".1%", "mape": ",.1f", "p_diebold_mariano": ".2g", "p_wilcoxon": ".2g"}


def backtest_report(
    tables: Mapping[str, pd.DataFrame], histories: Sequence[History], dataset: Dataset, unit: str
) -> Report:
    """A page of its own for `gridcast backtest`."""
    history, table = histories[0], next(iter(tables.values()))
    subject = history.name if len(histories) == 1 else f"{len(histories)} sites"
    report = Report(
        f"Backtest: {subject}",
        f"Origins from {table['origin'].min():%Y-%m-%d} to {table['origin'].max():%Y-%m-%d}, "
        f"on a step of {format_duration(history.step)}.",
        dataset.synthetic,
    )
    add_backtests(report, tables, history.step, unit)
    add_notes(report, dataset.notes)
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
    recent = end_to_end(table, horizon)
    report.figure(
        "Forecast against actual",
        charts.fan(recent, unit),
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


def _add_headlines(report: Report, name: str, scores: pd.Series, unit: str) -> None:
    if pd.notna(scores["relative_mae"]):
        detail = f"{name} model; {scores['relative_mae']:.0%} of same time yesterday's"
        report.headline(f"Forecast MAE {_bracketed(unit)}", f"{scores['mae']:,.4g}", detail)
    if pd.notna(scores["coverage"]):
        report.headline("Inside q10 to q90", f"{scores['coverage']:.0%}", "80% is the aim")


def _bracketed(unit: str) -> str:
    return f"({unit})" if unit else ""
