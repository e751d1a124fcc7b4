"""Running a scenario from Python, without Prefect, for results that are objects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from feeders.display import charts
from feeders.display.cards import Card, Shown
from feeders.errors import InputError
from pipelines.output import check_folder, staged
from pipelines.reports.builder import Report
from pipelines.scenario.loading import load_scenario, scenario_from, study_of
from pipelines.scenario.study import P, Scenario, Stage, T, report_of


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Shown):
    """What `run` returns.

    Attributes:
        scenario: the checked settings.
        stages: what each stage of the study returned, by its name. For a site or a market,
            `stages["dispatch"]` has each policy's `Result`.
    """

    scenario: Scenario
    stages: dict[str, Any]
    _report: Report

    @property
    def synthetic(self) -> bool:
        return self._report.synthetic

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return self._report.saved_summary()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's CSV tables, by name."""
        return self._report.saved_tables()

    @property
    def chart_titles(self) -> list[str]:
        return list(self._report.figures)

    def plot(self, title: str | None = None) -> Figure:
        """One of the report's charts, by its title in `chart_titles`; by default the first."""
        title = title or next(iter(self.chart_titles), "")
        if title not in self.chart_titles:
            raise InputError(f"there is no chart {title!r}; choose from {self.chart_titles}")
        caption = Card(title, synthetic=self.synthetic).caption
        return charts.titled(Figure(self._report.figures[title]), caption)

    def write(self, folder: str | Path) -> Path:
        """Write what `gridcast run` would, whole or not at all, and return the report's path."""
        with staged(Path(folder)) as draft:
            self._report.write(draft)
        return Path(folder) / "report.html"

    def _card(self) -> Card:
        facts = {card["label"]: card["value"] for card in self._report.headlines}
        warnings = len(self._report.summary.get("warnings", ())) or None
        title = f"{self.scenario.kind} study, {self._report.title}"
        return Card(title, {**facts, "warnings": warnings}, self.synthetic)

    def _table(self) -> pd.DataFrame:
        rows = {name: len(table) for name, table in self.tables.items()}
        return pd.DataFrame({"table": list(rows), "rows": list(rows.values())})


class _Recorder(Stage):
    """Keeps what each stage returns, by its name."""

    def __init__(self) -> None:
        self.made: dict[str, Any] = {}

    def __call__(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        self.made[step.__name__] = made = step(*args, **kwargs)
        return made

    def each(
        self, step: Callable[..., T], jobs: Mapping[str, tuple[Any, ...]], intervals: int
    ) -> dict[str, T]:
        self.made[step.__name__] = made = super().each(step, jobs, intervals)
        return made


def run(
    scenario: str | Path | Mapping[str, Any] = "market",
    changes: Mapping[str, Any] | None = None,
    *,
    data: str | Path | Sequence[str | Path] | None = None,
    out: str | Path | None = None,
) -> StudyResult:
    """Run a scenario in this process, and return its results.

    Args:
        scenario: a YAML file, a bundled scenario's name, or the same settings as a dictionary.
        changes: settings to replace, by dotted key: `{"site.battery.power_kw": 3}`.
        data: files, folders or a store to run on, in place of the scenario's own.
        out: a folder for the report and its tables. Without it, nothing is written.
    """
    changes = dict(changes or {})
    if data is not None:
        files = [data] if isinstance(data, str | Path) else data
        if not (isinstance(files, Sequence) and files):
            raise InputError("data takes the paths of files or folders; save a table as CSV first")
        paths = [Path(file).expanduser().absolute() for file in files]
        changes = {"data.files": paths, "data.region": None} | changes
    if isinstance(scenario, Mapping):
        settings = scenario_from(scenario, changes, "the scenario", Path.cwd())
    else:
        settings = load_scenario(scenario, changes)
    if out is not None:
        check_folder(Path(out))
    recorder = _Recorder()
    report = report_of(study_of(settings.kind), settings, recorder)
    kept = {name: made for name, made in recorder.made.items() if made is not report}
    result = StudyResult(settings, kept, report)
    if out is not None:
        result.write(out)
    return result
