"""The status page, served by a running loop on a synthetic home."""

import shutil
import threading
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest

from pipelines.live.jobs import market_now
from pipelines.live.opening import ServedScenario
from pipelines.live.page import server
from pipelines.live.page.server import StatusPage
from pipelines.live.settings import PageSettings
from tests.inline_loop import InlineLoop

HOLD = {"mode": "hold", "duration": "2h"}


@contextmanager
def serving(folder, **settings):
    """The page and its address. The clock stands still, and the loop ticks when it is steered."""
    now, page = market_now(), StatusPage(PageSettings(port=0, **settings), "<i>home</i>")
    changes = {"live.out": str(folder), "live.model": "profile", "data.synthetic_days": 5}
    changes["control.policies"] = ["receding-horizon"]
    loop, turn = InlineLoop(ServedScenario("home", changes, (page,)), now), threading.Lock()

    def steer(override):
        with turn:
            loop.steer(override)
            loop.advance(now)

    with pytest.MonkeyPatch.context() as patch, page.serving(folder) as address:
        patch.setattr(server, "market_now", lambda: now)
        page.open(steer)
        with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
            yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("home")) as client:
        assert client.get("/health").status_code == 503 and "Starting" in client.get("/").text
        client.post("/override", json={"mode": "auto"})
        yield client


def test_health_is_200_only_while_the_plan_has_not_expired(client, monkeypatch):
    health = client.get("/health")
    assert health.status_code == 200 and health.json()["status"] == "ok"
    monkeypatch.setattr(server, "market_now", lambda: pd.Timestamp(health.json()["expires"]))
    health = client.get("/health")
    assert health.status_code == 503
    assert health.json()["status"] == "stale" and "last plan expired" in client.get("/").text


@pytest.mark.parametrize(
    "request_",
    [
        {"json": HOLD, "headers": {"Origin": "http://elsewhere.example"}},
        {"json": HOLD, "headers": {"Origin": "null"}},
        {"json": HOLD, "headers": {"Sec-Fetch-Site": "same-site"}},
        {"json": HOLD, "headers": {"Host": "elsewhere.example"}},
        {"data": HOLD},
        {"data": HOLD | {"key": "é"}},
        {"content": '{"mode": "hold"}', "headers": {"Content-Type": "text/plain"}},
    ],
)
def test_another_site_cannot_send_an_override(client, request_):
    assert client.post("/override", **request_).status_code == 403
    assert client.get("/plan.json").json()["override"] is None


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mode": "explode"}, "choose from self-consume"),
        (HOLD | {"duration": "3d"}, "may last"),
        (HOLD | {"duration": "0min"}, ""),
        (HOLD | {"power_kw": "-1"}, "above 0"),
        ([HOLD], "write"),
        (HOLD | {"padding": "x" * 5000}, "4 KiB"),
    ],
)
def test_a_bad_override_is_refused_with_its_cause(client, fields, message):
    answer = client.post("/override", json=fields)
    assert answer.status_code == 400 and message in answer.json()["error"]


def test_with_a_token_every_request_needs_it_and_no_answer_shows_it(tmp_path):
    with serving(tmp_path, token="s3cret") as client:
        for path in ("/", "/health", "/plan.json"):
            assert client.get(path).status_code == 401
        assert client.post("/override", json=HOLD, auth=("", "wrong")).status_code == 401
        page = client.get("/", auth=("anyone", "s3cret"), headers={"Host": "battery.local"})
        assert page.status_code == 200 and "s3cret" not in page.text
        assert client.get("/health", headers={"Authorization": "Bearer s3cret"}).status_code == 503


def test_on_a_phone_the_page_shows_the_plan_and_takes_an_override(client):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.goto(str(client.base_url))
        text = page.locator("main").inner_text()
        for wanted in ("<i>home</i>", ", because ", "synthetic", "Saved so far", "just now"):
            assert wanted in text
        assert page.locator("figure polyline").count() == 6
        page.fill("[name=power_kw]", "2")
        page.get_by_role("button", name="Charge").click()
        assert "Charge until" in page.locator("#override").inner_text()
        assert page.locator("#summary").inner_text().startswith("Charging at 2.0 kW, because you")
        for width in (360, 1200):
            page.set_viewport_size({"width": width, "height": 740})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.get_by_role("button", name="Back to automatic").click()
        page.locator("#override").wait_for(state="detached")
        browser.close()
    assert problems == [] and client.get("/plan.json").json()["override"] is None
