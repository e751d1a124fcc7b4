"""Every maker's layout must give the same energy."""

import json

import pandas as pd
import pytest

from feeders import InputError, read
from tests.feeders.home_files import (
    AMBER,
    DAY,
    FILES,
    STEP,
    amber,
    amber_json,
)
from tests.feeders.samples import at, kwh, noted, prices, table


@pytest.mark.parametrize("layout", FILES)
def test_a_layout_gives_the_homes_energy_without_options(load, layout):
    text, expected = FILES[layout]
    dataset = load(text)
    for name, energy_kwh in expected.items():
        assert kwh(dataset, name) == pytest.approx(energy_kwh.sum()), name
        assert dataset.series(name).index[0] == DAY[0]
        assert dataset.series(name)[:40].to_numpy() == pytest.approx(2 * energy_kwh[:40])
    assert ("controlled-load" in dataset) == ("controlled-load" in expected)
    assert "load" not in dataset or "load" in expected


@pytest.mark.parametrize("text", [amber(*AMBER), amber_json(*AMBER)], ids=["CSV", "JSON"])
def test_ambers_prices_are_per_channel_and_its_clock_is_the_markets(load, text):
    dataset = load(text, timezone="Australia/Sydney")
    first = dataset.frame(["buy-price", "sell-price", "controlled-load-price"]).loc[DAY[0]]
    assert first.tolist() == [300, 60, 120] and "price" not in dataset


def amber_prices(*kinds):
    return json.dumps(
        [
            {"duration": 5, "endTime": f"2025-02-02T14:{5 * n:02}:00Z", "channelType": "general"}
            | {"spotPerKwh": n, "perKwh": 20 + n}
            | kind
            for n, kind in enumerate(kinds, start=1)
        ]
    )


def test_ambers_estimates_and_forecasts_are_never_observations(load):
    ahead = {"type": "ForecastInterval", "advancedPrice": {"predicted": 40}}
    dataset = load(amber_prices({"type": "ActualInterval"}, {"type": "CurrentInterval"}, ahead))
    assert dataset.series("price").to_dict() == {DAY[0]: 10} and noted(dataset, "GST")
    runs = dataset.issued("buy-price")
    assert runs["value"].tolist() == [220, 400] and set(runs["issued"]) == {at("2025-02-03T00:05")}
    assert "price" in load(amber_prices({"type": "CurrentInterval", "estimate": False}))
    with pytest.raises(InputError, match="item 2: not an interval of Amber's"):
        load(amber_prices({}, {"duration": "long"}))


def test_ambers_spot_price_gives_way_to_aemos(write):
    files = write(amber_prices({}, {}), "amber.json"), write(prices("2025-02-03", [7, 8]))
    assert read(files[0].parent).series("price").tolist() == [7, 8]
    assert read(files).series("spotPerKwh").tolist() == [10, 20]


def test_entsoes_periods_are_on_its_own_clock_through_a_change(load):
    starts = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris")
    periods = [f"{t:%d/%m/%Y %T (%Z)} - {t + 2 * STEP:%d/%m/%Y %T (%Z)}" for t in starts]
    header = "MTU (CET/CEST),Sequence,Day-ahead Price (EUR/MWh)"
    text = table(header, periods * 2, ["Sequence 1"] * 6 + ["Sequence 2"] * 6, range(12))
    dataset = load(text)
    assert dataset.series("price").tolist() == list(range(6))
    assert dataset.series("price").index[0] == starts[0]
    assert noted(dataset, "EUR")
