import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from feeders import InputError
from forecasting import backtest, leaderboard, make_forecaster, score
from forecasting.evaluation.metrics import crps, mae_by_lead, mae_by_lead_band, reliability
from forecasting.evaluation.significance import diebold_mariano, wilcoxon
from forecasting.forecast import LEVELS

HOUR = pd.Timedelta(hours=1)


def run(model, history, **changes):
    period = {"horizon": "36h", "every": "6h", "start": "2025-01-15", "end": history.origin}
    return backtest(make_forecaster(model), history, **period | changes)


def with_errors(errors, leads=1):
    origins = pd.date_range("2025-01-01", periods=len(errors), freq="1h", tz="UTC").repeat(leads)
    times = origins + np.tile(np.arange(leads), len(errors)) * HOUR
    return pd.DataFrame(
        {"origin": origins, "time": times, "forecast": np.repeat(errors, leads), "actual": 0.0}
    )


def test_origins_run_from_the_start_up_to_but_excluding_the_end(prices):
    table = run("persistence", prices, horizon="2h", end="2025-01-15T12:00")
    assert table["time"].dt.hour.tolist() == [0, 1, 6, 7]
    assert table["actual"].tolist() == prices.target[table["time"]].tolist()


def test_leads_beyond_the_data_have_no_actual_and_no_score(prices):
    table = run("seasonal-naive", prices)
    assert table["actual"].isna().equals(table["time"] >= prices.origin)
    assert score(table)["relative_mae"] == 1


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"end": "2025-01-14"}, "must come after"),
        ({"end": "2025-06-01"}, "no forecast can start at 2025-05-31"),
        ({"start": "2025-01-01"}, "needs history before it"),
        ({"every": "90min"}, "must be a multiple"),
        ({"start": "15/01/2025"}, "not a time"),
    ],
)
def test_an_impossible_period_is_refused(prices, changes, cause):
    with pytest.raises(InputError, match=cause):
        run("persistence", prices, **changes)


def test_scores_match_a_hand_calculation():
    columns = {
        "actual": [10, 0, -20],
        "forecast": [13, 4, -20],
        "q10": [5, 1, -30],
        "q90": [15, 9, -10],
    }
    found = score(pd.DataFrame({**columns, "yesterday": [4, 8, -20], "crps": [1, 2, 3]}))
    pinball = (0.5 + 0.9 + 1 + 1.5 + 2 + 0 + 0.5 + 0.9 + 1) / 9
    assert found == pytest.approx(
        {"mae": 7 / 3, "rmse": (25 / 3) ** 0.5, "mape": 15, "relative_mae": 0.5}
        | {"pinball": pinball, "crps": 2, "coverage": 2 / 3}
    )


def test_crps_matches_the_closed_form_for_a_normal_and_for_a_point():
    actual = np.array([-2.5, 0, 0.7])
    exact = actual * (2 * stats.norm.cdf(actual) - 1) + 2 * stats.norm.pdf(actual) - np.pi**-0.5
    assert crps(stats.norm.ppf(LEVELS)[:, None], actual) == pytest.approx(exact, rel=0.02)
    assert crps(np.zeros((len(LEVELS), 1)), actual) == pytest.approx(np.abs(actual))


@pytest.mark.parametrize("test", [diebold_mariano, wilcoxon])
def test_a_real_advantage_is_significant_in_one_direction_only(test):
    random = np.random.default_rng(0)
    good, bad = with_errors(random.normal(0, 1, 200)), with_errors(random.normal(0, 2, 200))
    assert test(good, bad) < 0.001
    assert test(bad, good) > 0.999
    assert np.isnan(test(good, good))
    with pytest.raises(InputError, match="same origins"):
        test(good, bad[1:])


@pytest.mark.parametrize("test", [diebold_mariano, wilcoxon])
def test_overlapping_forecasts_of_equal_skill_are_rarely_called_different(test):
    noise = np.random.default_rng(0).normal(size=(100, 2, 240))
    errors = 20 + signal.lfilter(np.ones(8), 1, noise)
    called = [test(with_errors(one, 8), with_errors(other, 8)) < 0.05 for one, other in errors]
    assert np.mean(called) <= 0.12


def test_the_leaderboard_ranks_by_mae(prices):
    board = leaderboard(
        {name: run(name, prices, horizon="12h") for name in ("persistence", "profile")}
    )
    assert board["model"].tolist() == ["profile", "persistence"]
    assert board.loc[1, ["p_diebold_mariano", "p_wilcoxon"]].max() < 0.1


@pytest.mark.parametrize("every_hours", [6, 24])
def test_error_by_lead_shows_the_lead_and_not_the_time_of_day(every_hours):
    origins = pd.date_range("2025-01-01", periods=80, freq=f"{every_hours}h", tz="+10:00")
    table = pd.DataFrame({"origin": origins.repeat(24), "lead": np.tile(np.arange(24), 80)})
    table["time"] = table["origin"] + pd.to_timedelta(table["lead"], "h")
    hardness = np.where(table["time"].dt.hour == 18, 30, 1)
    table = table.assign(
        actual=0.0, forecast=hardness * (1 + table["lead"] / 24), yesterday=hardness
    )
    hour = pd.Timedelta(hours=1)
    assert not mae_by_lead(table, hour).is_monotonic_increasing
    by_band = mae_by_lead_band(table, hour)
    assert by_band.is_monotonic_increasing
    assert 1.3 < by_band.iloc[-1] / by_band.iloc[0] < 2


def test_reliability_sets_each_band_of_chances_beside_what_came():
    table = pd.DataFrame({"p_spike": [0, 0, 0.5, 0.6, 0.9], "actual": [300, 9, 301, 9, np.nan]})
    assert reliability(table, 300).to_numpy().tolist() == [[0, 0, 2], [0.55, 0.5, 2]]
