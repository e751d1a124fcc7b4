from datetime import timedelta

import pandas as pd
import pytest

from feeders import InputError, Store
from pipelines.live.connection import Deployment
from pipelines.live.connections.amber import Amber
from tests.amber_stand_in import ESTIMATE_PER_MWH, NETWORK_CENTS, SITE, AmberStandIn
from tests.stand_in import Answer

MINUTE = pd.Timedelta("1min")


@pytest.fixture
def amber(sample, monkeypatch):
    with AmberStandIn(sample, now="2025-01-15T12:21") as stand_in:
        for name, value in stand_in.environment().items():
            monkeypatch.setenv(name, value)
        yield stand_in


@pytest.fixture
def deployment(tmp_path):
    return Deployment("home", tmp_path, timedelta(seconds=30), region="NSW1")


def test_an_estimate_is_a_forecast_until_the_price_is_final(amber, deployment, sample):
    connection, interval = Amber().connect(deployment), amber.now.floor("5min")
    amber.is_final = False
    early = connection.fetch(amber.now)
    for name in "price", "buy-price", "sell-price":
        assert early.series(name).index[-1] == interval - 5 * MINUTE
    forecasts = early.issued("sell-price", "5min")
    assert forecasts["value"][0] == ESTIMATE_PER_MWH and (forecasts["issued"] == interval).all()
    assert forecasts["time"].max() >= interval + pd.Timedelta("23h")

    amber.is_final = True
    final, spot = connection.fetch(amber.now), sample.series("price")[interval]
    prices = final.frame(["price", "sell-price", "buy-price"]).loc[interval].tolist()
    assert prices == pytest.approx([spot, spot, 1.1 * spot + 10 * NETWORK_CENTS])
    assert len(amber.requests) == 4  # the sites and the day ahead are not asked for again


def test_history_asks_only_for_the_weeks_that_the_store_lacks(amber, deployment, sample):
    amber.sites = [SITE | {"activeFrom": "2025-01-07"}]
    connection, since = Amber(usage=True).connect(deployment), amber.now - pd.Timedelta("365D")
    history = connection.history(since, amber.now)
    assert history.series("sell-price").index[-1] == amber.now.floor("5min")
    days = slice("2025-01-07", "2025-01-14")
    net_kw = history.series("import") - history.series("export")
    assert net_kw.tolist() == pytest.approx(
        (sample.series("load") - sample.series("pv"))[days].tolist()
    )
    Store(deployment.out / "store").add(history)
    amber.requests.clear()
    connection.history(since, amber.now)
    assert amber.requests[1:] == ["/v1/sites/SITE1/prices?startDate=2025-01-09&endDate=2025-01-15"]


def test_a_years_history_leaves_the_cycle_its_share_of_the_requests(amber, deployment):
    amber.now += pd.Timedelta("400D")  # past the data, so that the answers are empty
    Amber(usage=True).connect(deployment).history(amber.now - pd.Timedelta("365D"), amber.now)
    assert 20 < len(amber.requests) <= 35


@pytest.mark.parametrize(("headers", "minutes"), [({"RateLimit-Reset": "120"}, 2), ({}, 1)])
def test_a_spent_allowance_is_left_to_recover(amber, deployment, headers, minutes):
    connection = Amber().connect(deployment)
    amber.fail("current", Answer(429, headers=headers))
    with pytest.raises(InputError, match="HTTP 429"):
        connection.fetch(amber.now)
    asked = len(amber.requests)
    with pytest.raises(InputError, match="limit on requests"):
        connection.fetch(amber.now + (minutes - 0.1) * MINUTE)
    assert len(amber.requests) == asked
    assert "price" in connection.fetch(amber.now + minutes * MINUTE)


@pytest.mark.parametrize("fault", [500, "html", "short", Answer(200, '[{"type": 1}]')])
def test_a_bad_answer_is_an_error_but_never_costs_a_price_in_hand(amber, deployment, fault):
    connection = Amber().connect(deployment)
    amber.fail("next=12", fault)
    with pytest.raises(InputError):
        connection.fetch(amber.now)
    amber.fail("next=48", fault)
    assert "price" in connection.fetch(amber.now)


def test_a_check_says_what_to_mend(amber, deployment, monkeypatch):
    def finding(**settings):
        return Amber(**settings).connect(deployment).check(amber.now)[0]

    assert finding().ok and "c/kWh" in finding().found
    amber.sites = [SITE | {"intervalLength": 30}, SITE | {"id": "SITE2", "nmi": "4100000002"}]
    assert "4100000001 (active), 4100000002 (active)" in finding().found
    assert "current_price: unknown" in finding(site=4100000001).found
    monkeypatch.setenv("GRIDCAST_AMBER_TOKEN", "wrong_s3cret")
    assert "HTTP 401" in finding().found and "s3cret" not in str(finding())


def test_ingest_downloads_prices_and_usage(amber, gridcast, tmp_path, monkeypatch):
    monkeypatch.setattr("feeders.services.amber.USAGE_DAYS", 36_500)
    period = ["--from", "2025-01-03", "--to", "2025-01-12"]
    assert gridcast("ingest", "--amber", *period, "--store", tmp_path / "store").status == 0
    stored = Store(tmp_path / "store").dataset()
    assert stored.frame(["buy-price", "sell-price", "import", "export"]).count().eq(9 * 288).all()
