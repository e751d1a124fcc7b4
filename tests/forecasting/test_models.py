from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from feeders import InputError, synthetic_homes, synthetic_sample
from forecasting import History, Place, backtest, history_of, make_forecaster, score
from forecasting.catalog import MODEL_NAMES
from forecasting.inputs.calendar import clear_sky

DAY = pd.Timedelta(days=1)


def hourly(values, kind="price", start="2025-01-01", **inputs):
    times = pd.date_range(start, periods=len(values), freq="1h", tz="+10:00")
    return History(pd.Series(values, times, dtype=float), kind, **inputs)


def forecast_of(model, history, horizon="24h"):
    return make_forecaster(model).fit(history, horizon).predict(history)


def last_days(model, history, days=7, **options):
    end = (history if isinstance(history, History) else history[0]).origin
    period = {"horizon": "24h", "every": "12h", "start": end - days * DAY, "end": end}
    return backtest(make_forecaster(model), history, **period, **options)


def test_persistence_holds_the_last_known_value():
    assert (
        forecast_of("persistence", hourly([3, 1, 14_999.99, np.nan]), "3h").median.tolist()
        == [14_999.99] * 3
    )


def test_seasonal_naive_repeats_the_last_day():
    assert forecast_of("seasonal-naive", hourly(range(48)), "30h").median.tolist() == [
        *range(24, 48),
        *range(24, 30),
    ]


@pytest.mark.parametrize("target", ["price", "demand", "load", "pv"])
def test_the_default_beats_the_same_time_yesterday(sample, target):
    assert score(last_days("default", history_of(sample, target, "1h"), 10))["relative_mae"] < 1


AWKWARD = {
    "flat": np.full(200, 42.0),
    "zero": np.zeros(200),
    "negative": -50 - 20 * np.sin(np.arange(200) / 4),
    "at the cap": np.where(np.arange(200) > 190, 17_500, 80 + np.arange(200) % 24),
    "a long gap before the origin": np.append(np.arange(200) % 24, np.full(1500, np.nan)),
    "every third value missing": np.where(np.arange(300) % 3, np.arange(300) % 24, np.nan),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(
    "model, kind", [("default", "price"), ("default", "pv"), ("rippr-paper", "load")]
)
def test_awkward_histories_give_ordered_forecasts_within_reason(name, model, kind):
    values = AWKWARD[name]
    made = forecast_of(model, hourly(values, kind), "6h")
    reach = 2 * np.nanmax(np.abs(values)) + 1e-6
    assert (np.diff(made.quantiles, axis=0) >= 0).all()
    assert (np.abs(made.quantiles) <= 1.5 * reach).all()
    if name in ("flat", "zero"):
        assert made.median == pytest.approx(values[0], abs=1e-6)
    if name == "at the cap" and kind == "price":
        assert made.quantiles.max() <= 17_500


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_model_works_on_the_least_history_that_it_asks_for(prices, name):
    model = make_forecaster(name)
    needed = model.needs(prices.step, "24h")
    enough = prices.until(prices.start + needed)
    assert np.isfinite(model.fit(enough, "24h").predict(enough).quantiles).all()
    if needed > prices.step:
        with pytest.raises(InputError, match=f"too little history: the {name} model needs"):
            model.fit(prices.until(prices.start + needed - prices.step), "24h")


@pytest.mark.parametrize("step, horizon", [("5min", "5min"), ("30min", "48h"), ("24h", "3d")])
def test_any_step_and_horizon(step, horizon):
    history = history_of(synthetic_sample(days=30 if step == "24h" else 8), "demand", step)
    made = forecast_of("default", history, horizon)
    assert made.times[0] == history.origin
    assert made.times[-1] + history.step == history.origin + pd.Timedelta(horizon.replace("d", "D"))
    assert made.median == pytest.approx(history.target.mean(), rel=0.6)


@pytest.mark.parametrize(
    "place", [Place(), Place(latitude=-33.9, longitude=151.2)], ids=["envelope", "pvlib"]
)
def test_pv_is_zero_at_night_even_with_a_standby_reading(sample, place):
    pv = history_of(sample, "pv", "1h", place=place)
    made = forecast_of("default", replace(pv, target=pv.target + 0.004))
    night = (made.times.hour < 4) | (made.times.hour >= 20)
    assert (made.quantiles[:, night] == 0).all()
    assert (made.quantiles >= 0).all()
    assert made.median[made.times.hour == 12] > 0.5


def test_with_a_location_pv_follows_the_lengthening_day():
    place, start = Place(latitude=-43, longitude=147), pd.Timestamp("2025-08-15", tz="+10:00")
    sun = hourly(clear_sky(place, start, pd.Timedelta(hours=1), 24 * 45) / 200, "pv", "2025-08-15")
    located, unlocated = (
        score(last_days("profile", replace(sun, place=at))) for at in (place, Place())
    )
    assert located["mae"] < unlocated["mae"]
    assert located["relative_mae"] < 0.7


def test_an_input_known_ahead_is_used_whatever_its_unit(prices):
    wind = pd.Series(np.random.default_rng(0).normal(size=len(prices.target)), prices.target.index)
    blind = replace(prices, target=prices.target.clip(upper=200) - 100 * wind)
    told = replace(blind, known_ahead=(1e4 * wind).to_frame("wind"))
    assert score(last_days("linear", told))["mae"] < 0.6 * score(last_days("linear", blind))["mae"]


def test_good_published_forecasts_win_the_weight(prices):
    times = prices.target.index
    issued = pd.DataFrame({"issued": times - 2 * DAY, "time": times, "value": prices.target + 1})
    model, history = make_forecaster(), replace(prices, issued=issued)
    table = backtest(
        model, history, horizon="12h", every="12h", start=times[-96], end=prices.origin
    )
    assert score(table)["mae"] < 3
    assert model.weights()["aemo or persistence"].min() > 0.4
    assert model.weights().sum(axis=1).to_numpy() == pytest.approx(1)


def test_published_forecasts_that_often_stop_short_still_count_where_they_reach(prices):
    times = prices.target.index
    runs = {"issued": times.floor("D"), "time": times, "value": prices.target + 1}
    history = replace(prices, issued=pd.DataFrame(runs))
    period = {"horizon": "24h", "every": "24h", "start": times[-96], "end": prices.origin}
    assert score(backtest(make_forecaster(), history, **period))["relative_mae"] < 0.25


def test_a_published_forecast_counts_from_its_issue_time(prices):
    origin, minute = prices.origin - DAY, pd.Timedelta(minutes=1)
    issued = pd.DataFrame(
        {"issued": [origin - minute, origin, origin + minute], "time": origin, "value": [1, 2, 3]}
    )
    assert forecast_of("aemo", replace(prices, issued=issued).until(origin)).median[0] == 2


def test_a_holiday_is_forecast_like_a_sunday():
    times = pd.date_range("2025-02-01", "2025-03-10", freq="1h", tz="+10:00", inclusive="left")
    load = np.where(times.day_of_week < 5, 100, 60) + 5 * np.sin(np.arange(len(times)))
    victoria, new_south_wales = (
        forecast_of("default", hourly(load, "load", "2025-02-01", place=Place.of_region(region)))
        for region in ("VIC1", "NSW1")
    )
    assert victoria.median[12] < 80 < new_south_wales.median[12]  # Labour Day is Victoria's alone


def test_load_follows_the_wall_clock_through_daylight_saving():
    times = pd.date_range("2025-09-01", "2025-10-07", freq="1h", tz="+10:00", inclusive="left")
    load = 1 + 5.0 * (times.tz_convert("Australia/Sydney").hour == 18)
    made = forecast_of("profile", hourly(load, "load", "2025-09-01", place=Place.of_region("NSW1")))
    assert made.times[made.median.argmax()].hour == 17


def test_one_model_serves_many_homes_and_one_that_it_never_saw():
    loads, _ = synthetic_homes(5, days=20, step="1h")
    *fitted, new = (History(loads[name] * (1 + 3 * n), "load") for n, name in enumerate(loads))
    table = last_days("default", fitted, 4)
    assert table["series"].nunique() == 4
    assert score(table)["relative_mae"] < 1
    made = make_forecaster().fit(fitted, "24h").predict(new)
    assert made.mean.mean() == pytest.approx(new.target.mean(), rel=0.35)
    assert (made.quantile(0.9) > made.quantile(0.1)).all()


@pytest.mark.parametrize("regressor", [Ridge(100), KNeighborsRegressor(200)], ids=str)
def test_any_regressor_can_be_plugged_in(prices, regressor):
    assert (
        score(last_days(regressor, prices, 2))["mae"]
        < score(last_days("persistence", prices, 2))["mae"]
    )
    assert not hasattr(regressor, "n_features_in_")


def test_misuse_is_explained(prices, sample):
    with pytest.raises(InputError, match="no model 'arima'; choose from default"):
        make_forecaster("arima")
    model = make_forecaster("profile")
    with pytest.raises(InputError, match="fit the profile model before"):
        model.predict(prices)
    with pytest.raises(InputError, match=r"horizon \(90min\) must be a multiple"):
        model.fit(prices, "90min")
    with pytest.raises(InputError, match="at most 14d"):
        model.fit(prices, "15d")
    with pytest.raises(InputError, match="different names"):
        model.fit([prices, prices], "1h")
    with pytest.raises(InputError, match="for a step of 1h, but price has a step of 30min"):
        model.fit(prices, "1h").predict(history_of(sample, "price"))


def test_pandas_objects_give_what_their_history_gives(prices):
    frame = prices.observed.assign(price=prices.target)[["price", *prices.observed]]
    history = History(prices.target, "price", observed=prices.observed)
    made = forecast_of("linear", frame.tz_localize(None), "3h")
    assert np.array_equal(made.quantiles, forecast_of("linear", history, "3h").quantiles)
    period = {"horizon": "3h", "every": "6h", "start": prices.origin - DAY, "end": prices.origin}
    assert "p_spike" in backtest("profile", prices.target, **period)


def test_what_is_not_a_time_series_is_explained(prices):
    with pytest.raises(InputError, match="indexed by time"):
        make_forecaster("profile").fit(prices.target.reset_index(), "1h")
    with pytest.raises(InputError, match="use History"):
        history_of(prices.target, "price")
