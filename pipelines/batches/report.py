"""A batch's one table and one report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from pipelines.batches.keys import code_digest
from pipelines.batches.planning import BatchPlan
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars, formatted, heading

_MOST_FIGURES = 6
_MOST_CHARTS = 2
_MOST_BARS = 120
_MOST_WARNINGS = 10

Records = Sequence[Mapping[str, Any]]


def results_table(plan: BatchPlan, records: Records) -> pd.DataFrame:
    """One row a job: its labels, `status`, `error`, and every number in its study's summary."""
    labels = pd.DataFrame([job.labels for job in plan.jobs])
    labels["status"] = ["failed" if "error" in record else "ok" for record in records]
    labels["error"] = [record.get("error", "") for record in records]
    if any(record.get("synthetic") for record in records):
        labels["synthetic"] = [record.get("synthetic") for record in records]
    if plan.batch.reports:
        pages = pd.Series([f"jobs/{job.key}/report.html" for job in plan.jobs])
        labels["report"] = pages.where(labels["status"] == "ok", "")
    figures = pd.DataFrame([record.get("figures", {}) for record in records])
    return labels.join(figures.rename(columns={name: f"{name}_result" for name in labels}))


def shown_columns(plan: BatchPlan, table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The labels, and the figures that are asked for or else the first that differ by job."""
    labels = list(table.columns[: table.columns.get_loc("status")])
    numbers = table.drop(columns=labels).select_dtypes("number")
    if asked := [n for pattern in plan.batch.figures for n in numbers if fnmatchcase(n, pattern)]:
        return labels, list(dict.fromkeys(asked))
    varying = [name for name in numbers if numbers[name].nunique() > 1] or list(numbers)
    money_first = sorted(varying, key=lambda name: not name.startswith("policies."))
    return labels, money_first[:_MOST_FIGURES]


def short(name: str) -> str:
    """A dotted key as a heading, which can wrap."""
    return name.removeprefix("policies.").replace(".", " ").replace("_", " ")


def _in_words(name: str) -> str:
    return heading(short(name))


def _is_money(name: str) -> bool:
    return name.startswith("policies.") and name.endswith((".cost", ".saving", ".revenue"))


def batch_report(plan: BatchPlan, records: Records, table: pd.DataFrame) -> Report:
    labels, figures = shown_columns(plan, table)
    good, failed = table[table["status"] == "ok"], table[table["status"] != "ok"]
    report = Report(
        f"Batch: {plan.jobs[0].settings.get('title') or plan.name}",
        f"One job for each {' and '.join(map(_in_words, labels))}. results.csv has every figure.",
        any(record.get("synthetic") for record in records),
        {"kind": "batch", "jobs": len(table), "failed": len(failed)},
    )
    report.attach("results", table)
    report.headline("Jobs finished", f"{len(good):,} of {len(table):,}")
    for name in figures[:3]:
        spread = good[[name]].agg(["min", "mean", "max"])
        is_money = _is_money(name) and spread[name].notna().all()
        low, mean, high = map(dollars, spread[name]) if is_money else formatted(spread.T)[0]
        report.headline(f"Mean {_in_words(name)}", mean, f"from {low} to {high}")
    for pattern in plan.batch.figures:
        if len(good) and not any(fnmatchcase(name, pattern) for name in figures):
            report.warning(f"No figure matches {pattern}; results.csv has their names.")
    if len(failed):
        report.warning(f"{len(failed):,} of the jobs failed. A rerun tries only those again.")
        report.table("failures", "Failed jobs", failed[[*labels, "error"]])
    if older := sum("figures" in one and one.get("code") != code_digest() for one in records):
        report.warning(
            f"{older:,} of the jobs were finished by another build of Gridcast, whose policies "
            "and models may give other figures. --force runs them again."
        )
    if len(good) and figures:
        _add_results(report, good, labels, figures)
    warnings = Counter(text for record in records for text in record.get("warnings", []))
    for text, count in warnings.most_common(_MOST_WARNINGS):
        report.warning(f"In {count:,} of the jobs: {text}")
    return report


def _add_results(report: Report, good: pd.DataFrame, labels: list[str], figures: list[str]) -> None:
    report.section("Results")
    varied = [label for label in labels if good[label].nunique() > 1] or labels[:1]
    for number, label in enumerate(varied, start=1):
        means = good.groupby(label, sort=False)[figures].mean()
        is_mean = len(means) < len(good)
        for name in figures[:_MOST_CHARTS] if len(means) <= _MOST_BARS else ():
            title = f"{_in_words(name)} by {_in_words(label)}"
            unit = "$ over the test" if _is_money(name) else ""
            report.figure(
                title[0].upper() + title[1:],
                charts.bars(means[[name]].rename(index=str), unit, _in_words(label)),
                "The mean over the jobs with that value." if is_mean else "",
            )
        if is_mean and label != "site":
            shown = means.reset_index().astype({label: str}).rename(columns=short)
            report.table(f"means_{number}", f"Means by {_in_words(label)}", shown)
    overview = good[[*labels, *figures]].astype(dict.fromkeys(labels, str))
    report.table("overview", "Every job", overview.rename(columns=short))
