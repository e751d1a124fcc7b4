"""Report sections on backtests: forecast against actual, the leaderboard, and error by lead."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from feeders.clock import format_duration
from feeders.dataset import Dataset
from forecasting.evaluation.backtesting import SPIKE_PER_MWH
from forecasting.evaluation.metrics import leaderboard, mae_by_lead, mae_by_lead_band, reliability
from forecasting.evaluation.plotting import end_to_end
from forecasting.history import History
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes

SCORE_FORMATS = {"coverage": ".1%", "mape": ",.1f", "p_diebold_mariano": ".2g", "p_wilcoxon": ".2g"}


def backtest_report(
    tables: Mapping[str, pd.DataFrame],
    histories: Sequence[History],
    dataset: Dataset,
    unit: str,
    spike_per_mwh: float,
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
    add_backtests(report, tables, history.step, unit, spike_per_mwh)
    add_notes(report, dataset.notes)
    return report


def add_backtests(
    report: Report,
    tables: Mapping[str, pd.DataFrame],
    step: pd.Timedelta,
    unit: str,
    spike_per_mwh: float = SPIKE_PER_MWH,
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
    _add_error_by_lead(report, tables, step, unit)
    if "p_spike" in recent:
        risks = recent[["p_spike", "p_negative"]].set_axis(["spike", "negative price"], axis=1)
        report.figure(
            "Chance of a spike and of a negative price",
            charts.lines(100 * risks, "Probability (%)").update_layout(height=240),
            "For the same forecasts as above.",
        )
        _add_reliability(report, table, spike_per_mwh)


def _add_error_by_lead(
    report: Report, tables: Mapping[str, pd.DataFrame], step: pd.Timedelta, unit: str
) -> None:
    def by_model(measure: Callable[[pd.DataFrame, pd.Timedelta], pd.Series]) -> pd.DataFrame:
        found = pd.DataFrame({model: measure(one, step) for model, one in tables.items()})
        return found.set_axis((found.index / pd.Timedelta(hours=1)).rename("lead_hours"))

    by_band = by_model(mae_by_lead_band)
    report.figure(
        "Error by lead",
        charts.lines(by_band, f"MAE {_bracketed(unit)}", "Hours ahead", markers=len(by_band) < 30),
        "Origins fall at fixed times of day, so leads are pooled in bands, and each band is "
        "adjusted for how hard its times of day are to forecast.",
    )
    report.attach("error_by_lead_band", by_band.reset_index())
    report.attach("error_by_lead", by_model(mae_by_lead).reset_index())


def _add_reliability(report: Report, table: pd.DataFrame, spike_per_mwh: float) -> None:
    bands = reliability(table, spike_per_mwh)
    forecast, seen = (
        np.average(bands[one], weights=bands["intervals"]) for one in ("forecast", "seen")
    )
    report.summary["forecast"]["spikes"] = {
        "per_mwh": spike_per_mwh,
        "forecast": forecast,
        "seen": seen,
    }
    shown = 100 * bands.set_index(100 * bands["forecast"])[["seen", "forecast"]]
    figure = charts.lines(
        shown.set_axis(["spikes seen", "perfect calibration"], axis=1),
        "Share seen (%)",
        "Chance that was forecast (%)",
        markers=True,
    )
    figure.update_traces(mode="lines", line_dash="dot", selector={"name": "perfect calibration"})
    report.figure(
        "Reliability of the chance of a spike",
        figure,
        f"Intervals are grouped by their forecast chance of passing ${spike_per_mwh:,g}/MWh. In "
        f"all, {forecast:.2%} were expected to and {seen:.2%} did. Spikes come in clusters, so "
        "a test of less than a year can stray far from the line.",
    )
    report.attach("spike_reliability", bands)


def _add_headlines(report: Report, name: str, scores: pd.Series, unit: str) -> None:
    if pd.notna(scores["relative_mae"]):
        detail = f"{name} model; {scores['relative_mae']:.0%} of same time yesterday's"
        report.headline(f"Forecast MAE {_bracketed(unit)}", f"{scores['mae']:,.4g}", detail)
    if pd.notna(scores["coverage"]):
        report.headline("Inside q10 to q90", f"{scores['coverage']:.0%}", "80% is the aim")


def _bracketed(unit: str) -> str:
    return f"({unit})" if unit else ""
