"""Which of a dataset's series a home's study takes, and which it refuses."""

import pandas as pd
import pytest

from feeders import InputError, ReadOptions, read
from pipelines.scenario.sites import SeriesChoice
from tests.feeders.samples import noted, times

INDEX = times("2025-02-03", 200)


def conditions(dataset, **choices):
    return SeriesChoice(**choices).conditions(dataset, None, with_price=False)


def test_a_load_that_no_home_has_is_refused_and_each_remedy_works():
    watts = pd.Series(450.0, INDEX, name="load")
    with pytest.raises(InputError, match=r"load averages 450 kW.* --unit W"):
        conditions(read(watts))
    assert conditions(read(watts, ReadOptions(unit="W"))).values["load_kw"].mean() == pytest.approx(
        0.45
    )
    assert conditions(read(watts), load_scale=0.001).values["load_kw"].mean() == pytest.approx(0.45)
    assert conditions(read(watts), most_kw=2_000).values["load_kw"].mean() == 450


def test_one_spike_or_a_load_scaled_up_on_purpose_is_no_wrong_unit():
    load_kw = pd.Series([500.0] + [1.0] * 199, INDEX, name="load")
    assert conditions(read(load_kw), load_scale=200).values["load_kw"][-1] == 200


def test_a_net_meter_keeps_its_exports_and_says_what_it_cannot_show():
    dataset = read(pd.DataFrame({"Consumption (kWh)": 0.25, "Feed In (kWh)": 1.0}, INDEX))
    home = conditions(dataset)
    assert (home.values["load_kw"].mean(), home.values["pv_kw"].mean()) == (0.5, 2.0)
    assert noted(dataset, "net meter", "battery")


def test_a_home_with_a_battery_is_studied_on_its_true_load():
    dataset = read(pd.DataFrame({"Grid (kW)": 0.0, "Solar (kW)": 3.0, "Battery (kW)": 2.0}, INDEX))
    home = conditions(dataset)
    assert (home.values["load_kw"].mean(), home.values["pv_kw"].mean()) == (1.0, 3.0)
    assert not noted(dataset, "net meter")
