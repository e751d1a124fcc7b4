"""The manual's pictures: parts of real reports on synthetic data, photographed in Chromium."""

import io
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import Image
from playwright.sync_api import Page, sync_playwright

import gridcast
from manual import DOCS, ROOT
from pipelines.batches.planning import plan_batch
from pipelines.batches.running import run_batch
from pipelines.reports.builder import Report

REPORTS = ROOT / "build" / "pictures"
_WIDTH_PX = 1000
_COLOURS = 64  # a palette makes a chart a third of the size


@dataclass(frozen=True)
class StudyPicture:
    """A chart of a bundled scenario's report.

    Attributes:
        chart: words from its title.
        changes: settings that shorten the run, or make the chart easier to read.
        from_top: show all of the report down to that chart.
    """

    scenario: str
    chart: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    from_top: bool = False

    def write_report(self, folder: Path) -> None:
        gridcast.run(self.scenario, self.changes, out=folder)


class BatchPicture(StudyPicture):
    def write_report(self, folder: Path) -> None:
        run_batch(plan_batch(self.scenario, self.changes), folder, force=True)


class ForecastPicture(StudyPicture):
    """The chart of the forecasting guide."""

    def write_report(self, folder: Path) -> None:
        prices = gridcast.history_of(gridcast.read(self.scenario), "price", "1h")
        forecast = gridcast.make_forecaster().fit(prices, "24h").predict(prices)
        report = Report("A forecast", synthetic=True)
        report.figure(self.chart, forecast.plot(prices).update_layout(title=None, margin_t=10))
        report.write(folder)


PICTURES = {
    "report": StudyPicture("market", "Forecast against actual", {"step": "30min"}, from_top=True),
    "forecast": ForecastPicture("synthetic", "Tomorrow's price"),
    "battery-sizes": BatchPicture("battery-sizes", "", {"data.synthetic_days": 21}),
    "advice": StudyPicture("advice", "", from_top=True),
    "home": StudyPicture("home", "Battery power", {"data.synthetic_days": 42, "errors.levels": []}),
    "community": StudyPicture("community", "Actual flow", {"days": 1}),
    "feeder": StudyPicture("feeder", "Flow at the transformer", {"days": 1}),
    "microgrids": StudyPicture("microgrids", "Bought by all"),
    "peer-market": StudyPicture("peer-market", "Highest voltage"),
    "appliances": StudyPicture("appliances", "community's meter", {"days": 1}),
    "load-shifting": StudyPicture("load-shifting", "The mean day", {"signal.model": "profile"}),
    "reserve": StudyPicture("reserve", "Reward by", {"sweep": []}),
    "energy-hub": StudyPicture("energy-hub", "Operation", {"step": "5min", "mesh.charges": 40}),
    "heat-store": StudyPicture("heat-store", "Heat in the store"),
}


def redraw(names: list[str], reuse: bool = False) -> None:
    """Draw these pictures, or all. With `reuse`, a report from the last time is not run again."""
    for name in (names := names or list(PICTURES)):
        if not (reuse and (REPORTS / name / "report.html").exists()):
            PICTURES[name].write_report(REPORTS / name)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH_PX, "height": 600}, offline=True)
        for name in names:
            page.goto((REPORTS / name / "report.html").as_uri())
            image = Image.open(io.BytesIO(_photograph(page, PICTURES[name]))).convert("RGB")
            small = image.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
            small.save(path := DOCS / "pictures" / f"{name}.png", optimize=True)
            print(f"{path.relative_to(ROOT)}: {path.stat().st_size // 1000} kB")


def _photograph(page: Page, picture: StudyPicture) -> bytes:
    titled = page.locator("figure", has=page.locator("h3", has_text=picture.chart))
    figure = titled.filter(has=page.locator(".chart")).first
    figure.locator(".trace, .hm").first.wait_for(state="attached")
    if not picture.from_top:
        return figure.screenshot()
    bottom = figure.evaluate("figure => figure.getBoundingClientRect().bottom + 8")
    return page.screenshot(
        full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH_PX, "height": bottom}
    )
