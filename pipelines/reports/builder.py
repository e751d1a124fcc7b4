"""The report builder: every study's `summary.json`, CSV tables and `report.html`."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader
from plotly.offline import get_plotlyjs

from feeders.clock import format_duration
from pipelines.output import staged, write_csv
from pipelines.reports.formats import formatted, heading

SUMMARY_VERSION = 1
MOST_ROWS_SHOWN = 60


@dataclass
class Report:
    """A page built from the top down. All text is escaped, so users' names may go anywhere.

    Attributes:
        synthetic: the data is made up; the page, the summary and each table then say so.
        summary: figures for `summary.json`.
        answer: for a study that asks one question, the sentence that opens the page.
        headlines: the label, value and detail of each card at the top.
    """

    title: str
    subtitle: str = ""
    synthetic: bool = False
    summary: dict[str, Any] = field(default_factory=dict)
    answer: str = ""
    headlines: list[dict[str, str]] = field(default_factory=list, init=False)
    _blocks: list[dict[str, Any]] = field(default_factory=list, init=False)
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    def headline(self, label: str, value: str, detail: str = "") -> None:
        """Put a figure in the row of cards at the top."""
        self.headlines.append({"label": label, "value": value, "detail": detail})

    def section(self, title: str, text: str = "") -> None:
        self._blocks.append({"type": "section", "title": title, "text": text})

    def warning(self, text: str) -> None:
        """Something that the reader must not miss; it goes in the summary too."""
        self._blocks.append({"type": "warning", "text": text})
        self.summary.setdefault("warnings", []).append(text)

    def figure(self, title: str, figure: go.Figure, caption: str = "") -> None:
        spec = json.loads(figure.to_json())
        self._blocks.append({"type": "figure", "title": title, "spec": spec, "caption": caption})

    def table(
        self,
        name: str,
        title: str,
        table: pd.DataFrame,
        caption: str = "",
        formats: Mapping[str, str] | None = None,
    ) -> None:
        """Show the first rows of a table, and save all of it as `name`.csv."""
        self.attach(name, table)
        self._blocks.append(
            {
                "type": "table",
                "title": title,
                "caption": caption,
                "columns": [heading(column) for column in table.columns],
                "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes],
                "rows": formatted(table.head(MOST_ROWS_SHOWN), formats),
                "hidden": max(len(table) - MOST_ROWS_SHOWN, 0),
                "file": f"{name}.csv",
            }
        )

    def attach(self, name: str, table: pd.DataFrame) -> None:
        """Save the columns of a table as `name`.csv without showing it."""
        self._tables[name] = table

    @property
    def figures(self) -> dict[str, dict[str, Any]]:
        """Each chart's Plotly specification, by its title."""
        return {one["title"]: one["spec"] for one in self._blocks if one["type"] == "figure"}

    def saved_tables(self) -> dict[str, pd.DataFrame]:
        """The tables as their CSV files hold them, marked if synthetic or if they see ahead."""
        labels = {"synthetic": self.synthetic, "sees_future": self.summary.get("sees_future")}
        marks = {label: True for label, holds in labels.items() if holds}
        return {name: table.assign(**marks) for name, table in self._tables.items()}

    def saved_summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        summary = {"version": SUMMARY_VERSION, "synthetic": self.synthetic, **self.summary}
        summary |= {"answer": self.answer} if self.answer else {}
        summary["headlines"] = self.headlines
        return dict(plain(summary))

    def write(self, folder: Path, script: str | None = None) -> Path:
        """Write every file into `folder`, and return the path of the page.

        The page holds the script that draws its charts, unless `script` is the relative address
        of one that many reports share; see `shared_script`.
        """
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.saved_tables().items():
            write_csv(table, folder / f"{name}.csv")
        summary = json.dumps(self.saved_summary(), indent=2)
        (folder / "summary.json").write_text(summary + "\n", "utf-8")
        templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
        page = templates.get_template("report.html.j2").render(
            report=self,
            headlines=self.headlines,
            blocks=self._blocks,
            files=["summary.json", *(f"{name}.csv" for name in self._tables)],
            plotly=None if script else get_plotlyjs(),
            script=script,
            version=version("gridcast"),
        )
        (folder / "report.html").write_text(page, "utf-8")
        return folder / "report.html"


def shared_script(folder: Path) -> Path:
    """A copy in `folder` of the script that draws charts, for the reports that are kept there."""
    if not (path := folder / f"plotly-{version('plotly')}.js").exists():
        with staged(path) as draft:
            draft.write_text(get_plotlyjs(), "utf-8")
    return path


def plain(value: Any) -> Any:
    """`value` in types that strict JSON holds; a number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, Path):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
