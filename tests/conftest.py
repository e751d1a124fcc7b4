import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from pipelines.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data; tests that need it are skipped without it."""
    root = os.environ.get("GRIDCAST_REFERENCE_DATA")
    if not root:
        pytest.skip("needs real data: set GRIDCAST_REFERENCE_DATA (see docs/results.md)")
    return Path(root).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def gridcast(capsys):
    """Run the command in this process: `gridcast("export", path, "--target", "price")`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def open_report():
    """Open a page in headless Chromium; fails on a script error, a request or an empty chart."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")

    def read(path):
        from playwright.sync_api import sync_playwright

        problems = []
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_context(offline=True).new_page()
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("console", lambda line: line.type == "error" and problems.append(line.text))
            page.on("request", lambda asked: asked.url[:4] == "http" and problems.append(asked.url))
            page.goto(Path(path).resolve().as_uri())
            for chart in page.locator(".chart").all():
                chart.locator(".trace, .hm").first.wait_for(state="attached", timeout=20_000)
            text = page.locator("main").inner_text()
            browser.close()
        assert problems == []
        return text

    return read
