"""Yesterday's published forecasts and setpoints, against what came to pass."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd

from dispatch.simulation.conditions import Conditions
from forecasting.evaluation.metrics import mae_by_lead, score
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.jobs import Outcome
from pipelines.live.records import SETPOINTS
from pipelines.live.savings import DAY, SettledPeriod, scorecard_folder, settle_period
from pipelines.live.settings import STEP
from pipelines.output import staged
from pipelines.reports import charts
from pipelines.reports.builder import Report, shared_script
from pipelines.reports.dispatch import add_earnings, add_operation
from pipelines.reports.forecasts import SCORE_FORMATS
from pipelines.reports.formats import dollars

_DAYS_FOR_LATE_DATA = 3


def scorecard(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Write the report on the last whole market day, and give its figures as Markdown.

    Meter data can come days late, so the days before are scored again if they lacked some.
    """
    yesterday = now.normalize() - DAY
    for back in range(_DAYS_FOR_LATE_DATA, 0, -1):
        if not _is_complete(deployed, day := yesterday - back * DAY):
            _score_day(deployed, day)
    return _score_day(deployed, yesterday)


def _is_complete(deployed: DeployedSite, day: pd.Timestamp) -> bool:
    with suppress(OSError, ValueError):
        summary = json.loads((scorecard_folder(deployed, day) / "summary.json").read_bytes())
        return not summary.get("intervals_without_data")
    return False


def _score_day(deployed: DeployedSite, start: pd.Timestamp) -> Outcome:
    end = start + DAY
    issued = deployed.feed.store.schedules(SETPOINTS, start, end)
    if issued.empty:
        return Outcome(f"nothing was published on {start:%Y-%m-%d}", skipped=True)
    report = Report(
        f"Scorecard for {start:%Y-%m-%d}",
        "Published forecasts and setpoints, against actual data. Days are in market time.",
        deployed.feed.synthetic,
        {"kind": "scorecard", "region": deployed.feed.region, "start": start, "end": end},
    )
    settled, word = (
        settle_period(deployed, issued, end),
        "Saving" if deployed.has_load else "Revenue",
    )
    due = (end - issued["time"].min()) // STEP
    report.summary["intervals_without_data"] = lacking = due - (settled.intervals if settled else 0)
    gap = f"{lacking} of the {due} intervals have no data" if lacking else ""
    if gap:
        report.warning(f"{gap}, and are left out of the {word.lower()}.")
    if settled:
        figures = _add_money(report, deployed, settled, word)
        figures[word] += f" ({gap})" if gap else ""
    else:
        figures = {word: "unknown, since there is no data"}
        report.headline(word, "unknown", "there is no data")
    cycles = {"run": len(issued), "due": DAY // STEP, "fallbacks": int(issued["fallback"].sum())}
    report.summary["cycles"] = cycles
    figures["Cycles"] = "{run} of {due}, {fallbacks} of them on the safe rule".format(**cycles)
    report.headline("Cycles", "{run} of {due}".format(**cycles), f"{cycles['fallbacks']} fell back")
    figures |= _add_forecasts(report, deployed, settled.conditions, start) if settled else {}
    with staged(folder := scorecard_folder(deployed, start)) as draft:
        # The script that draws the charts is fifty times the size of a day's data.
        report.write(draft, script=f"../{shared_script(folder.parent).name}")
    title = f"# {report.title}{' (synthetic data)' if report.synthetic else ''}"
    rows = [f"| {name} | {figure} |" for name, figure in figures.items()]
    markdown = "\n".join([title, "", "| Measure | Result |", "|---|---|", *rows, ""])
    message = "; ".join(filter(None, [f"report at {folder / 'report.html'}", gap]))
    return Outcome(message, markdown, degraded=bool(gap))


def _add_money(
    report: Report, deployed: DeployedSite, settled: SettledPeriod, word: str
) -> dict[str, str]:
    result, final_kwh = settled.result, settled.result.final_state.battery_kwh
    bound = settled.orders.settled(deployed, settled.conditions, "perfect-foresight", final_kwh)
    report.section(
        "Money",
        "The published setpoints are carried out by the device model and settled on actual data, "
        "so this is not a meter's reading. Perfect foresight starts and ends with the same charge.",
    )
    add_earnings(report, {result.policy: result}, bound, settled.baseline)
    add_operation(report, result, bound)
    return {
        word: dollars(settled.saving_of(result)),
        f"{word} with perfect foresight": dollars(settled.saving_of(bound)),
    }


def _add_forecasts(
    report: Report, deployed: DeployedSite, conditions: Conditions, start: pd.Timestamp
) -> dict[str, str]:
    figures, scores = {}, {}
    for series, history in conditions.histories.items():
        name, unit = label(series), "$/MWh" if series == "price" else "kW"
        table = deployed.feed.store.forecasts(
            name, None, "", start - deployed.control.horizon, start + DAY
        )
        table = table[table["time"].between(start, start + DAY - STEP)]
        # For a lead of over a day, the day before had not been seen.
        days_back = (table["time"] - table["origin"]) // DAY + 1
        table = table.assign(
            actual=history.target.reindex(table["time"]).to_numpy(),
            yesterday=history.target.reindex(table["time"] - days_back * DAY).to_numpy(),
            crps=np.nan,
        )
        if table["actual"].isna().all():
            report.warning(f"No forecast of {name} could be scored.")
            continue
        scores[name] = {key: value for key, value in score(table).items() if key != "crps"}
        figures[f"MAE of {name}, all leads"] = f"{scores[name]['mae']:,.4g} {unit}"
        figures[f"Actual {name} inside q10 to q90"] = f"{scores[name]['coverage']:.0%}"
        if len(scores) == 1:
            report.headline(f"MAE of {name} ({unit})", f"{scores[name]['mae']:,.4g}", "all leads")
        report.section(
            f"Forecasts of {name}", f"By the {' and '.join(table['model'].unique())} model."
        )
        drawn = table.drop_duplicates("time", keep="last").set_index("time").sort_index()
        report.figure("The latest forecast that was kept, against actual", charts.fan(drawn, unit))
        by_lead = mae_by_lead(table, STEP).to_frame(name)
        by_lead.index /= pd.Timedelta(hours=1)
        report.figure("Error by lead", charts.lines(by_lead, f"MAE ({unit})", "Hours ahead"))
    report.summary["forecast"] = {"model": deployed.model, "scores": scores}
    if scores:
        board = pd.DataFrame(scores).T.rename_axis("series").reset_index()
        caption = "Relative MAE is a share of that of the same time yesterday."
        report.table("scores", "Forecast scores", board, caption, SCORE_FORMATS)
    return figures
