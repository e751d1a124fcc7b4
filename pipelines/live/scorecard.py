"""Yesterday's published forecasts and setpoints, against what came to pass."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dispatch.model.site import SiteState
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import ORDERS, Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from dispatch.simulation.replaying import replay
from forecasting.evaluation.metrics import mae_by_lead, score
from pipelines.live.appliances import columns_of
from pipelines.live.cycle import RECORDED, SETPOINTS
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.jobs import Outcome
from pipelines.live.settings import STEP
from pipelines.output import staged
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.dispatch import add_earnings, add_operation
from pipelines.reports.forecasts import SCORE_FORMATS
from pipelines.reports.formats import dollars

_DAY = pd.Timedelta(days=1)
_LEAD_DRAWN = pd.Timedelta(hours=1)


@dataclass
class _Published:
    """The setpoints as they were issued. Where none was, the equipment was on the safe rule."""

    setpoints: dict[pd.Timestamp, Setpoint]
    memory: Memory = field(default_factory=dict)
    name = "published"
    sees_future = False

    def decide(self, now: Moment) -> Setpoint:
        return self.setpoints.get(now.time, Setpoint.self_consumption("nothing was published"))


def scorecard(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Write the report on the last whole market day, and give its figures as Markdown."""
    end = now.normalize()
    start = end - _DAY
    issued = deployed.feed.store.schedules(SETPOINTS, start, end)
    if issued.empty:
        return Outcome(f"nothing was published on {start:%Y-%m-%d}", skipped=True)
    conditions = deployed.conditions(deployed.feed.dataset(end, 3, 0.01), end)
    report = Report(
        f"Scorecard for {start:%Y-%m-%d}",
        "Published forecasts and setpoints, against actual data. Days are in market time.",
        deployed.feed.synthetic,
        {"kind": "scorecard", "region": deployed.feed.region, "start": start, "end": end},
    )
    figures = _add_money(report, deployed, conditions, issued)
    cycles = {"run": len(issued), "due": _DAY // STEP, "fallbacks": int(issued["fallback"].sum())}
    report.summary["cycles"] = cycles
    figures["Cycles"] = "{run} of {due}, {fallbacks} of them on the safe rule".format(**cycles)
    report.headline("Cycles", "{run} of {due}".format(**cycles), f"{cycles['fallbacks']} fell back")
    figures |= _add_forecasts(report, deployed, conditions, start)
    folder = deployed.live.out / "scorecards" / f"{start:%Y-%m-%d}"
    with staged(folder) as draft:
        report.write(draft)
    title = f"# {report.title}{' (synthetic data)' if report.synthetic else ''}"
    rows = [f"| {name} | {figure} |" for name, figure in figures.items()]
    markdown = "\n".join([title, "", "| Measure | Result |", "|---|---|", *rows, ""])
    return Outcome(f"report at {folder / 'report.html'}", markdown)


def _add_money(
    report: Report, deployed: DeployedSite, conditions: Conditions, issued: pd.DataFrame
) -> dict[str, str]:
    orders = issued[list(ORDERS)].itertuples(index=False)
    appliance_kw = issued.reindex(columns=columns_of("appliance_kw", deployed.site)).to_numpy(float)
    policy = _Published(
        {
            time: Setpoint(*row)._replace(appliance_kw=tuple(each))
            for time, row, each in zip(issued["time"], orders, appliance_kw, strict=True)
        }
    )
    first = issued[issued["time"] >= conditions.index[0]].iloc[0]
    stores = SiteState(**{name: first.get(f"start_{name}") for name in RECORDED})
    drawn_kwh = first.reindex(columns_of("start_appliance_kwh", deployed.site))
    given = {"start": first["time"], "state": stores._replace(appliance_kwh=tuple(drawn_kwh))}
    result = replay(
        deployed.site, conditions, policy, current_price_known=deployed.sees_price, **given
    )
    final_kwh = result.final_state.battery_kwh
    foresight = make_policy("perfect-foresight")
    bound = replay(deployed.site, conditions, foresight, final_kwh=final_kwh, **given)
    baseline = None
    if list(conditions.histories) != ["price"]:
        baseline = replay(deployed.site, conditions, make_policy("no-battery"), **given)
    report.section(
        "Money",
        "The published setpoints are carried out by the device model and settled on actual data, "
        "so this is not a meter's reading. Perfect foresight starts and ends with the same charge.",
    )
    add_earnings(report, {result.policy: result}, bound, baseline)
    add_operation(report, result, bound)
    base = baseline.cost if baseline else 0.0
    word = "Saving" if baseline else "Revenue"
    return {
        word: dollars(base - result.cost),
        f"{word} with perfect foresight": dollars(base - bound.cost),
    }


def _add_forecasts(
    report: Report, deployed: DeployedSite, conditions: Conditions, start: pd.Timestamp
) -> dict[str, str]:
    figures, scores = {}, {}
    for series, history in conditions.histories.items():
        name, unit = label(series), "$/MWh" if series == "price" else "kW"
        table = deployed.feed.store.forecasts(
            name, deployed.model, "", start - deployed.control.horizon, start + _DAY
        )
        table = table[table["time"].between(start, start + _DAY - STEP)]
        # For a lead of over a day, the day before had not been seen.
        days_back = (table["time"] - table["origin"]) // _DAY + 1
        table = table.assign(
            actual=history.target.reindex(table["time"]).to_numpy(),
            yesterday=history.target.reindex(table["time"] - days_back * _DAY).to_numpy(),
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
        report.section(f"Forecasts of {name}", f"By the {deployed.model} model.")
        drawn = table[table["time"] - table["origin"] == _LEAD_DRAWN - STEP].set_index("time")
        if len(drawn):
            report.figure("An hour ahead, against actual", charts.fan(drawn, unit))
        by_lead = mae_by_lead(table, STEP).to_frame(name)
        by_lead.index /= pd.Timedelta(hours=1)
        report.figure("Error by lead", charts.lines(by_lead, f"MAE ({unit})", "Hours ahead"))
    report.summary["forecast"] = {"model": deployed.model, "scores": scores}
    if scores:
        board = pd.DataFrame(scores).T.rename_axis("series").reset_index()
        caption = "Relative MAE is a share of that of the same time yesterday."
        report.table("scores", "Forecast scores", board, caption, SCORE_FORMATS)
    return figures
