"""Reprs and charts, across the libraries."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridcast as gc

VILLAGE = Path(__file__).parents[1] / "data" / "grids" / "village"
TAG = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def made():
    """One object of each kind that shows itself, from synthetic data."""
    data = gc.synthetic_sample(12, step="1h")
    prices = gc.history_of(data, "price")
    start = prices.origin - pd.Timedelta(days=2)
    past, site = prices.until(start), gc.Site(battery=gc.Battery(power_kw=5, capacity_kwh=10))
    model = gc.make_forecaster("seasonal-naive").fit(past, "24h")
    forecast = model.predict(past)
    conditions = gc.Conditions(prices, load_kw=data.series("load"), pv_kw=data.series("pv"))
    result = gc.replay(site, conditions, gc.make_policy("self-consumption"), start)
    homes = gc.Homes.sample(count=3, days=9, step="2h")
    date, predictor = (
        homes.complete_days[-1],
        gc.Predictor(homes, gc.Forecasts(model="smooth-error")),
    )
    tomorrow = gc.Tomorrow.of(
        gc.Community(homes.names), homes.day_from(date), predictor.predict(date)
    )
    day_ahead = gc.plan_day_ahead(tomorrow, "uncontrolled")
    commitment = gc.Commitment.of(day_ahead)
    tree = gc.Tree(points=[gc.CongestionPoint(name="main", limit_kw=20, homes=homes.names)])
    day = gc.FeederDay.of(gc.Feeder.allocated(tree, batteries=1, heat_pumps=0), predictor, date)
    return {
        "dataset": data,
        "history": prices,
        "model": model,
        "generator": gc.BlendedError(prices, 0.5),
        "forecast": forecast,
        "plan": gc.plan(site, gc.Outlook.of(1.0, forecast.mean / 1000)),
        "result": result,
        "bill": result.bill,
        "homes": homes,
        "day ahead": day_ahead,
        "commitment": commitment,
        "tracking": gc.track(commitment, homes),
        "feeder": gc.dispatch_feeder(day, "local-rules"),
    }


def test_reprs_are_short(made):
    assert [name for name, one in made.items() if len(repr(one)) > 200] == []
    assert [name for name, one in made.items() if len(one._repr_html_()) > 5000] == []
    assert "fitted on price, horizon" in repr(made["model"])
    assert "nothing yet" in repr(gc.make_forecaster())


@pytest.mark.parametrize(
    "name",
    [
        "dataset",
        "history",
        "forecast",
        "result",
        "homes",
        "day ahead",
        "commitment",
        "tracking",
        "feeder",
    ],
)
def test_what_comes_from_synthetic_data_says_so(made, name):
    one = made[name]
    assert "synthetic" in repr(one) and "synthetic" in one._repr_html_()
    assert one.plot().layout.title.text.startswith("Synthetic")


def test_charts_hold_the_objects_numbers(made):
    def line(figure, name):
        return next(np.asarray(trace.y) for trace in figure.data if trace.name == name)

    forecast, result = made["forecast"], made["result"]
    figure = forecast.plot(made["history"])
    assert line(figure, "forecast")[-24:] == pytest.approx(forecast.median)
    assert line(figure, "actual") == pytest.approx(made["history"].target[-96:-24].to_numpy())
    assert line(result.plot(), "battery") == pytest.approx(result.schedule["battery_kw"].to_numpy())
    assert line(made["plan"].plot(), "energy_kwh") == pytest.approx(made["plan"].energy_kwh)
    planned_kw = made["day ahead"].total_kw.to_numpy()
    assert line(made["day ahead"].plot(), "planned") == pytest.approx(planned_kw)
    assert made["commitment"].plot().data[0].y == pytest.approx(planned_kw)


@pytest.mark.parametrize(("horizon", "points"), [("6h", 48), ("1h", 8)])
def test_a_backtest_is_drawn_end_to_end(made, horizon, points):
    prices = made["history"]
    period = {"start": prices.origin - pd.Timedelta(days=2), "end": prices.origin}
    table = gc.backtest("persistence", prices, horizon=horizon, every="6h", **period)
    figure = gc.plot_backtest(table)
    assert figure.layout.title.text == "Synthetic data: Backtest of price ($/MWh)"
    assert points - 1 <= len(set(figure.data[0].x)) == len(figure.data[0].x) <= points


def test_a_users_text_stays_text_and_their_data_is_not_called_synthetic(tmp_path):
    times = pd.date_range("2024-03-01", periods=72, freq="1h", tz="+10:00", name="time")
    pd.Series(np.arange(72.0) % 24, times, name=TAG).to_csv(tmp_path / "own.csv")
    data = gc.read(tmp_path / "own.csv")
    history = gc.history_of(data, TAG)
    forecast = gc.make_forecaster("persistence").fit(history, "2h").predict(history)
    for one in data, history, forecast:
        assert "&lt;img" in one._repr_html_() and "<img" not in one._repr_html_()
        assert "<img" not in str(one.plot().to_dict())
        assert "synthetic" not in repr(one)


def test_a_crowded_chart_says_what_it_leaves_out():
    figure = gc.Homes.sample(count=10, days=2, step="2h").plot()
    assert len(figure.data) == 16 and "16 of 20 series" in figure.layout.title.text


def test_results_on_a_grid_show_themselves():
    homes, grid = gc.Homes.sample(count=2, days=2, step="1h"), gc.read_grid(VILLAGE)
    members = [gc.Member(name=name, bus=grid.buses.index[-1]) for name in homes.names]
    series = homes.load_kw.head(2), homes.pv_kw.head(2)
    market = gc.run_market(grid, members, *series, gc.Flat(buy_per_kwh=0.3))
    assert repr(market).startswith("<synthetic MarketResult: members 2")
    assert "imported_kwh" in market._repr_html_() and len(market.plot().data) == 3

    slot = gc.Slot(0.25, np.ones(2), np.ones(2), np.zeros(2), ())
    lines = gc.Lines.of(grid, np.array([1, 2]))
    balanced = gc.balance(slot, lines, np.full((15, 2), 1.5), np.zeros((15, 2)), "paper")
    assert "peak deviation (kW) 1.00" in balanced._repr_html_()
    assert balanced.plot().data[0].y == pytest.approx(3.0)


def test_results_on_appliances_show_themselves():
    day = pd.date_range("2025-03-01", periods=24, freq="h", tz="+10:00")
    flat, sun = gc.Flat(buy_per_kwh=0.3), pd.DataFrame({"pv_kw": 0.0}, day)
    pump = gc.Interruptible(name="pump", power_kw=1.1, hours=6)
    home = gc.Household(name="a", habits=[gc.Habit(appliance=pump)])
    schedule = gc.schedule_appliances([home], flat, sun, move=False)
    assert "hours 24" in repr(schedule) and len(schedule.plot().data) == 5

    times = pd.date_range(day[0], periods=96, freq="15min")
    dishwasher_kw = pd.DataFrame({"dishwasher": 1.0 * (times.hour == 18)}, times)
    metered = gc.MeteredHome.detected("a", dishwasher_kw["dishwasher"] + 0.3, dishwasher_kw)
    signal = gc.ShiftSignal.from_tariff(flat, day[0], metered.end)
    shifting = gc.shift_loads([metered], signal, flat)
    assert "peak_kw" in shifting._repr_html_() and shifting.plot().data[0].y.max() > 1
