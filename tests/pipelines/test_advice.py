import csv
import json
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from tests.dispatch.tariffs.test_retail_plans import document, feed_in, rate, red, season

DAYS = 4
TIMES = pd.date_range("2025-07-01", periods=48 * DAYS, freq="30min")


@pytest.fixture
def meter(tmp_path):
    """Each day exports 12 kWh around noon, imports 8 in the evening, and heats water with 3."""
    hour = TIMES.hour
    heater_kw = 3.0 * (hour == 1)
    columns = {
        "time": TIMES,
        "import_kw": 2.0 * hour.isin(range(18, 22)) + heater_kw,
        "export_kw": 3.0 * hour.isin(range(10, 14)),
        "controlled_load_kw": heater_kw,
    }
    pd.DataFrame(columns).to_csv(tmp_path / "meter.csv", index=False)
    return tmp_path / "meter.csv"


@pytest.fixture
def plan(tmp_path):
    content = document(
        season(singleRate=rate(0.4)),
        solarFeedInTariff=[feed_in(0.05)],
        controlledLoad=[{"singleRate": rate(0.1)}],
        incentives=[{"displayName": "<b>Zoo</b> pass"}],
    )
    (tmp_path / "plan.json").write_text(json.dumps(content))
    return tmp_path / "plan.json"


@pytest.fixture
def advise(gridcast, tmp_path):
    def run(*arguments):
        outcome = gridcast("advise", *arguments, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        summary = json.loads((tmp_path / "out" / "summary.json").read_text())
        return outcome.out, summary, pd.read_csv(tmp_path / "out" / "options.csv")

    return run


def test_bill_saving_cycles_and_payback_are_as_worked_by_hand(
    advise, meter, plan, tmp_path, open_report
):
    price = "--battery-price-per-kwh", 500, "--installation", 1000
    printed, summary, options = advise(meter, "--plan", plan, "--battery-kwh", 5, *price)
    rows = options.set_index("policy")
    saving = 365 * (5 * 0.95 * 0.44 - 5 / 0.95 * 0.05)
    assert rows.loc["no-battery", "yearly_bill"] == pytest.approx(365 * (1.1 * 4.5 - 0.6))
    figures = rows.loc["self-consumption", ["yearly_saving", "cycles_per_year", "payback_years"]]
    assert figures.tolist() == pytest.approx([saving, 365, 3500 / saving])
    assert rows.loc["default", "yearly_saving"] == pytest.approx(saving, rel=0.1)
    assert summary["payback_years"] == pytest.approx(3500 / saving)
    assert summary["answer"] == (
        "Choose Example Energy Saver and a battery of 5 kWh: it saves $667 a year, and pays back "
        "its $3,500 in 5.2 years."
    )
    assert printed.startswith(summary["answer"]) and "  Payback: 5.2 years" in printed
    assert "could change the answer" in summary["warnings"][1]
    page = open_report(tmp_path / "out" / "report.html")
    for words in (
        summary["answer"],
        "1% of a year, in July",
        "<b>Zoo</b> pass",
        "GST of 10%",
        "44.00",
    ):
        assert words in page


def test_a_battery_that_does_not_pay_is_not_recommended(advise, meter, plan):
    _, summary, _ = advise(meter, "--plan", plan, "--battery-kwh", 5, "--installation", 20_000)
    assert (summary["battery_pays"], summary["recommended"]["battery_kwh"]) == (False, 0)
    assert "and no battery: the best, 5 kWh, takes 34.5 years" in summary["answer"]


def test_a_battery_gets_no_credit_for_what_a_change_of_plan_would_save(
    advise, meter, plan, tmp_path
):
    (tmp_path / "cheap.yaml").write_text("kind: flat\nbuy_per_kwh: 0.05\nsell_per_kwh: 0.05")
    _, summary, options = advise(
        meter, "--plan", plan, "--plan", tmp_path / "cheap.yaml", "--battery-kwh", 5
    )
    assert options["payback_years"].min() < 12
    assert (summary["recommended"]["plan"], summary["battery_pays"]) == ("cheap", False)


def test_examples_are_labelled_and_prices_add_a_wholesale_plan_over_their_own_days(
    advise, meter, tmp_path
):
    times = TIMES[48:]
    prices = pd.DataFrame({"time": times, "price": np.where(times.hour == 19, 900, 50)})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    _, summary, options = advise(
        meter, tmp_path / "prices.csv", "--battery-kwh", 5, "--from", "2025-07-02"
    )
    assert summary["example_plans"] == options["plan"].unique().tolist()
    assert summary["example_plans"][-1] == "Example wholesale plan"
    assert (summary["days"], len(options)) == (DAYS - 1, 4 * 3)


def test_days_without_readings_are_left_out_of_the_year(advise, meter, plan):
    whole = advise(meter, "--plan", plan, "--battery-kwh", 5)[2]
    table = pd.read_csv(meter)
    table[~table["time"].str.startswith("2025-07-02")].to_csv(meter, index=False)
    _, summary, options = advise(meter, "--plan", plan, "--battery-kwh", 5)
    rules = options["policy"] != "default"
    assert summary["days"] == DAYS - 1
    assert options["yearly_bill"][rules].tolist() == pytest.approx(
        whole["yearly_bill"][rules].tolist()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--plan", "absent.json"], "absent.json: No such file"),
        (["--battery-kwh", 0], "a battery size above zero"),
        (["--to", "2025-07-01 06:00"], "needs a day at the least"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(gridcast, meter, tmp_path, arguments, message):
    outcome = gridcast("advise", meter, *arguments, "--out", tmp_path / "out")
    assert (outcome.status, message in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_home_study_reads_a_plan_beside_its_scenario(meter, plan, tmp_path):
    import gridcast

    (tmp_path / "home.yaml").write_text(
        "kind: home\ndata: {files: meter.csv}\nerrors: {levels: []}\n"
        "control: {policies: [self-consumption]}\n"
        "site: {battery: {power_kw: 5, capacity_kwh: 5}, tariff: {kind: plan, file: plan.json}}"
    )
    summary = gridcast.run(tmp_path / "home.yaml").summary
    listed = summary["tariffs"]["Example Energy Saver"]["not_priced"]
    assert list(listed) == ["Incentive: <b>Zoo</b> pass."]


def test_a_real_meters_bill_on_a_real_plan_is_right_to_the_cent(advise, reference):
    meter = reference / "homes" / "nem12" / "household_5min_redacted.csv"
    total, market, days = 0.0, timezone(timedelta(hours=10)), ("20240115", "20240116")
    for record, *cells in csv.reader(meter.read_text().split()):
        if record == "200":
            channel = cells[3]
        elif record == "300" and cells[0] in days:
            midnight = datetime.strptime(cells[0], "%Y%m%d").replace(tzinfo=market)
            for number, kwh in enumerate(map(float, cells[1:289])):
                time = (midnight + timedelta(minutes=5 * number)).astimezone(
                    ZoneInfo("Australia/Sydney")
                )
                total += kwh * (red(time) * 1.1 if channel == "E1" else -0.04)
    plan = reference / "plans" / "cdr-red-time-of-use.json"
    period = "--from", "2024-01-15", "--to", "2024-01-17"
    _, _, options = advise(meter, "--plan", plan, "--battery-kwh", 5, *period)
    assert options["period_bill"][0] == pytest.approx(total + 2 * 0.9175 * 1.1, abs=1e-6)
