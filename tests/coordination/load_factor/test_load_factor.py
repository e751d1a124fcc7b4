from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from coordination.load_factor.habits import Habit
from coordination.load_factor.homes import Household, simulate_habits
from coordination.load_factor.programme import ApplianceWeights, Search
from coordination.load_factor.scheduling import schedule_appliances
from coordination.load_factor.table import read_habits
from dispatch import Battery, Flat, Wholesale
from dispatch.planners.checks import store_excess
from feeders.errors import InputError

SPOT, EXACT = Wholesale(gst=0), Search(gap=0)
NO_TERM = ApplianceWeights(load_factor=0, peak_import=0)


def habit(kind, power_kw, hours, span="00:00-24:00", name="a", **more):
    window = {"start": span[:5], "end": span[6:]}
    appliance = {"kind": kind, "name": name, "power_kw": power_kw, "hours": hours}
    return Habit(appliance=appliance | {"windows": [window]}, **more)


def days(first="2025-01-01", last="2025-01-02", seed=0):
    times = pd.date_range(first, last, freq="h", tz="Australia/Sydney", inclusive="left")
    price = np.random.default_rng(seed).uniform(-50, 400, len(times))
    return pd.DataFrame({"price": price, "pv_kw": 3.0 * (abs(times.hour - 12) < 3)}, times)


HOMES = [
    Household(
        name=name,
        habits=[
            habit("interruptible", 3, 2.5, "20:00-06:00", "heater", least_minutes=30),
            habit("single-run", 2, 1.5, "08:00-16:00", "washer"),
        ],
        battery=Battery(power_kw=2, capacity_kwh=4),
        least_charge_kw=1,
        least_discharge_kw=0.5,
    )
    for name in "AB"
]


def test_habits_have_the_odds_of_drawing_until_enough_hours_differ():
    usage = [0, 5, 3, 2] + [0] * 20
    home = Household(name="A", habits=[habit("interruptible", 2, 2, usage=usage)])
    drawn = simulate_habits([home], days().index, count=20_000)[0][:, 0]
    odds = np.array(usage[:4]) / 10
    pairs = {
        (a, b): odds[a] * odds[b] * (1 / (1 - odds[a]) + 1 / (1 - odds[b]))
        for a, b in combinations(range(4), 2)
    }
    expected = [sum(p for pair, p in pairs.items() if hour in pair) for hour in range(24)]
    np.testing.assert_allclose(drawn.mean(axis=0) / 2, expected, atol=0.01)


def test_habits_are_seeded_and_draw_the_days_energy():
    def drawn(seed, day="2025-10-05"):
        hours = days(day, pd.Timestamp(day) + pd.Timedelta("1D")).index
        return np.array(simulate_habits(HOMES, hours, seed, 50))

    np.testing.assert_array_equal(drawn(1), drawn(1))
    assert (drawn(1) != drawn(2)).any() and (drawn(1)[0] != drawn(1)[1]).any()
    assert (drawn(1, "2025-01-01") != drawn(1, "2025-01-02")).any()
    np.testing.assert_allclose(drawn(1).sum(axis=-1), np.broadcast_to([7.5, 3], (2, 50, 2)))


@pytest.mark.parametrize("weight", [0, 0.05, 5])
def test_the_programme_finds_what_brute_force_does(weight):
    sizes, actual = (1.0, 2.0, 3.0), days(seed=3).assign(pv_kw=0.0)
    homes = [
        Household(name=str(size), habits=[habit("single-run", size, 2, "06:00-11:00")])
        for size in sizes
    ]

    def objective(demand_kw):
        mean_kw = demand_kw.mean()
        corners = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2, 3, 5]) * mean_kw
        distance = abs(demand_kw - mean_kw)
        beyond = np.maximum(distance - corners[-1], 0) * corners[-2:].sum()
        squared = np.interp(distance, corners, corners**2) + beyond
        return demand_kw @ actual["price"] / 1000 + weight * squared.sum()

    hour = np.arange(24)
    tried = [
        sum(size * ((hour >= at) & (hour < at + 2)) for size, at in zip(sizes, starts, strict=True))
        for starts in product(range(6, 10), repeat=3)
    ]
    weights = ApplianceWeights(load_factor=weight, peak_import=0)
    best = schedule_appliances(homes, SPOT, actual, weights=weights, search=EXACT)
    assert objective(best.hours["demand_kw"].to_numpy()) == pytest.approx(
        min(map(objective, tried))
    )


@pytest.mark.parametrize("first", ["2025-10-04", "2025-04-05"])
def test_every_limit_holds_over_a_change_of_the_clock(first):
    actual = days(first, pd.Timestamp(first) + pd.Timedelta("2D"))
    done = schedule_appliances(HOMES, SPOT, actual, search=Search(gap=0.05))
    usual = schedule_appliances(HOMES, SPOT, actual, move=False, search=Search(gap=0.05))
    date, hour = actual.index.date, actual.index.hour
    np.testing.assert_allclose(done.appliance_kw.groupby(date).sum(), [[7.5, 3] * 2] * 2, atol=1e-5)
    assert (done.home_kw.groupby(date).max() <= usual.home_kw.groupby(date).max() + 1e-5).all(
        axis=None
    )
    for home in HOMES:
        heater, washer = done.appliance_kw[home.name].to_numpy().round(5).T
        assert not heater[(hour >= 6) & (hour < 20)].any() and heater[heater > 0].min() >= 1.5
        assert not washer[(hour < 8) | (hour >= 16)].any()
        assert washer[np.flatnonzero(washer == 2) + 1].tolist() == [1, 1]
        power, energy = done.battery_kw[home.name], done.energy_kwh[home.name]
        assert store_excess(home.battery.physics, 2, power.values, energy.values, 1).max() < 1e-5
        assert not power.between(1e-5, 1 - 1e-5).any() and not power.between(-0.4999, -1e-5).any()
        assert energy.groupby(date).last().tolist() == pytest.approx([4, 4])
    assert done.load_factor > usual.load_factor and done.notes == ()


def test_plans_rest_on_the_forecast_and_the_bill_on_what_came():
    actual, expected = days(seed=1), days(seed=2).assign(pv_kw=1.0)

    def run(actual, expected=None):
        return schedule_appliances(HOMES, SPOT, actual, expected, weights=NO_TERM, search=EXACT)

    planned, other, bound = run(actual, expected), run(days(seed=5), expected), run(actual)
    pd.testing.assert_frame_equal(planned.appliance_kw, other.appliance_kw)
    pd.testing.assert_frame_equal(planned.battery_kw, other.battery_kw)
    assert planned.bill.total == pytest.approx(planned.hours["grid_kw"] @ actual["price"] / 1000)
    assert bound.bill.total < planned.bill.total


def test_limits_that_cannot_be_kept_are_reported():
    apart = np.eye(24).tolist()
    habits = [habit("single-run", 2, 1, "06:00-07:00", str(n), usage=apart[n]) for n in (1, 2)]
    weak = Battery(power_kw=0.1, capacity_kwh=10, efficiency=1)
    home = Household(name="A", habits=habits, battery=weak)
    peak, battery = schedule_appliances([home], Flat(buy_per_kwh=0.2), days()).notes
    assert "A had to go 2.00 kW above its habitual peak" in peak and "2.60 kWh short" in battery


def test_input_that_cannot_be_planned_is_refused_with_its_cause():
    tight = Household(name="B", habits=[habit("interruptible", 1, 3, "06:00-08:00", "kiln")])
    with pytest.raises(InputError, match=r"B: kiln needs 3 h .* its windows hold 2 h"):
        schedule_appliances([tight], SPOT, days())
    with pytest.raises(InputError, match="from one local midnight"):
        schedule_appliances(HOMES, SPOT, days()[1:])
    with pytest.raises(InputError, match="no price at 2025-01-01T00"):
        schedule_appliances(HOMES, SPOT, days().drop(columns="price"))
    with pytest.raises(InputError, match="demand charge"):
        schedule_appliances(HOMES, Wholesale(demand_charge={"price_per_kw_day": 1}), days())


def test_a_table_reads_in_the_units_that_it_states(tmp_path):
    text = "Home;Name;Kind;Power (W);Hours (min);Windows\nA;a;Single run;1500;45;6:00 - 9:00\n"
    (tmp_path / "t.csv").write_text(text, "utf-16")
    ((owner, read),) = read_habits(tmp_path / "t.csv")
    assert (owner, read.appliance.energy_kwh) == ("A", 1.125)
    assert read.job(days().index).spans == ((6, 9),)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("oven,1,1,,", "kind must be"),
        ("single-run,1,,,", "hours: must be given"),
        ("single-run,-1,1,,", "power_kw: should be greater than 0"),
        ("single-run,1,1,6 to 9,", "write windows as"),
        ("single-run,1,1,06:00-25:00,", "windows.0.end: '25:00' is not a time of day"),
        ("interruptible,1,1.2,,45", "its 72 minutes cannot be split"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    (tmp_path / "t.csv").write_text(f"name,kind,power_kw,hours,windows,least_minutes\nkiln,{row}\n")
    with pytest.raises(InputError, match=f"t.csv, line 2: kiln: {message}"):
        read_habits(tmp_path / "t.csv")


def test_watts_under_a_heading_of_kilowatts_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("name,kind,power_kw,hours\nkiln,single-run,1200,1\n")
    with pytest.raises(InputError, match=r"line 2: .* as in power_w"):
        read_habits(tmp_path / "t.csv")
