import io

import pandas as pd
import pytest

from feeders import synthetic_homes, synthetic_sample

CONTRACT = ["origin", "time", "forecast", "mean", "q10", "q90"]
PERIOD = ["--every", "12h", "--from", "2025-01-10", "--to", "2025-01-13"]


@pytest.fixture(scope="module")
def table():
    frame = synthetic_sample(days=14).frame(["price", "demand", "load"], "1h")
    return frame.tz_localize(None).rename_axis("time")


@pytest.fixture
def file(table, tmp_path):
    table.to_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def test_forecast_starts_where_the_data_ends(gridcast, file):
    made = printed(gridcast("forecast", file, "--target", "price", "--horizon", "3h"))
    assert list(made) == [*CONTRACT, "p_spike", "p_negative"]
    assert set(made["origin"]) == {"2025-01-15T00:00:00+10:00"}
    assert made["time"].tolist() == [f"2025-01-15T0{hour}:00:00+10:00" for hour in range(3)]
    assert ((made["q10"] < made["forecast"]) & (made["forecast"] < made["q90"])).all()


def test_the_synthetic_sample_is_labelled_in_the_file(gridcast):
    outcome = gridcast(
        "forecast", "synthetic", "--target", "load", "--step", "1h", "--model", "profile"
    )
    assert printed(outcome)["synthetic"].all()


def test_a_kept_model_gives_the_same_forecast(gridcast, file, tmp_path):
    common = ["forecast", file, "--target", "load"]
    fitted = gridcast(
        *common, "--model", "rippr", "--horizon", "6h", "--save-model", tmp_path / "m"
    )
    loaded = gridcast(*common, "--horizon", "2h", "--load-model", tmp_path / "m")
    pd.testing.assert_frame_equal(printed(loaded), printed(fitted).head(2))
    assert "reaches 6h ahead" in gridcast(*common, "--load-model", tmp_path / "m").err


def test_known_ahead_rows_past_the_target_set_the_horizon(gridcast, table, file):
    table.assign(price=table["price"][:-4]).to_csv(file)
    common = ["forecast", file, "--target", "price", "--model", "linear", "--known-ahead", "demand"]
    assert printed(gridcast(*common, "--horizon", "4h"))["time"][0] == "2025-01-14T20:00:00+10:00"
    short = gridcast(*common)
    assert len(printed(short)) == 24
    assert "the horizon runs past the end of demand" in short.err


def test_all_sites_share_one_model(gridcast, tmp_path):
    loads, _ = synthetic_homes(3, days=8, step="1h")
    loads.iloc[-5:, 0] = float("nan")
    loads.set_axis(["a", "b", "=c"], axis=1).to_csv(tmp_path / "homes.csv")
    arguments = ["--series", "load", "--target", "load", "--all-sites", "--model", "linear"]
    made = printed(gridcast("forecast", tmp_path / "homes.csv", *arguments))
    assert made["series"].value_counts().to_dict() == {"a": 24, "b": 24, "'=c": 24}
    assert made["origin"].nunique() == 1


def test_backtest_writes_the_table_the_scores_and_a_report(gridcast, table, file, open_report):
    out, report = file.with_name("out.csv"), file.with_name("report")
    models = ["--model", "profile", "--compare", "persistence"]
    outcome = gridcast(
        "backtest", file, "--target", "price", *models, *PERIOD, "--out", out, "--report", report
    )
    made = pd.read_csv(out)
    assert list(made)[:7] == [*CONTRACT, "actual"]
    assert len(made) == 6 * 24
    assert made["actual"][0] == pytest.approx(table["price"]["2025-01-10 00:00"])
    assert "persistence" in outcome.out and "relative_mae" in outcome.out
    page = open_report(report / "report.html")
    assert all(
        title in page
        for title in ("Forecast against actual", "leaderboard", "Error by lead", "Reliability")
    )


def test_tuned_settings_are_plotted_and_accepted(gridcast, file, tmp_path, open_report):
    common = [file, "--target", "demand", "--horizon", "2h"]
    swarm = ["--particles", "3", "--iterations", "2", "--penalty", "1"]
    assert gridcast("tune", *common, *swarm, "--out", tmp_path / "tuned").status == 0
    assert "Path of the swarm" in open_report(tmp_path / "tuned" / "report.html")
    backtest = ["backtest", *common, "--model", "rippr", *PERIOD]
    plain, tuned = gridcast(*backtest), gridcast(*backtest, "--settings", tmp_path / "tuned")
    assert not printed(plain).equals(printed(tuned))
    assert "have seen their future" in tuned.err


def test_perturb_gives_the_error_asked_for_and_says_that_it_sees_the_future(gridcast, file):
    made = printed(gridcast("perturb", file, "--target", "load", "--nrmse", "0.3"))
    days = made.assign(square=(made["forecast"] - made["actual"]) ** 2).groupby("origin")
    assert (days["square"].mean() ** 0.5 / days["actual"].mean()).tolist() == pytest.approx(
        [0.3] * 13, rel=0.01
    )
    assert made["sees_future"].all()
    blended = printed(gridcast("perturb", file, "--target", "price", "--mre", "0.05"))
    assert (blended["forecast"] / blended["actual"] - 1).abs().mean() == pytest.approx(0.05)
    assert (
        "mean relative error" in gridcast("perturb", file, "--target", "load", "--mre", "0.1").err
    )


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["forecast", "--target", "wind"], "wind"),
        (["forecast", "--target", "price", "--horizon", "13d"], "too little history"),
        (["forecast", "--target", "price", "--horizon", "soon"], "not a duration"),
        (["forecast", "--target", "price", "--model", "arima"], "no model 'arima'"),
        (["forecast", "--target", "price", "--settings", "nowhere"], "no such settings file"),
        (["forecast", "--target", "load", "--latitude", "-33"], "both latitude and longitude"),
        (
            ["backtest", "--target", "price", "--from", "2025-01-02", "--to", "2025-01-09"],
            "needs 4d",
        ),
        (
            ["backtest", "--target", "price", "--from", "2024-01-02", "--to", "2025-01-09"],
            "runs from",
        ),
        (["tune", "--target", "price", "--to", "2025-01-03"], "tuning needs"),
        (["perturb", "--target", "load", "--nrmse", "20"], "can be given 0 to"),
        (["perturb", "--target", "load"], "give one of"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(gridcast, file, arguments, cause):
    outcome = gridcast(*arguments, file, "--out", file.parent / "new" / "out")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err
    assert list(file.parent.iterdir()) == [file]


def test_a_target_is_the_same_by_its_columns_name(gridcast, table, file):
    table.rename(columns={"price": "RRP"}).to_csv(file)
    common = ["forecast", file, "--model", "linear", "--horizon", "2h", "--target"]
    assert gridcast(*common, "RRP").out == gridcast(*common, "price").out != ""
    assert "cannot also be known ahead" in gridcast(*common, "price", "--known-ahead", "RRP").err


def test_a_backtest_inside_a_gap_is_refused(gridcast, table, file):
    table.drop(table["2025-01-10":"2025-01-13"].index).to_csv(file)
    outcome = gridcast("backtest", file, "--target", "price", "--model", "persistence", *PERIOD)
    assert (outcome.status, "nothing can be scored" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "command",
    [
        ["export", "--target", "load", "--out"],
        ["inspect", "--out"],
        ["forecast", "--target", "load", "--out"],
        ["forecast", "--target", "load", "--save-model"],
        ["dispatch", "--power-kw", 1, "--capacity-kwh", 1, "--out"],
    ],
    ids=lambda command: command[0] + command[-1],
)
def test_no_command_writes_over_its_input(gridcast, file, command):
    before = file.read_bytes()
    outcome = gridcast(*command, file, file)
    assert (outcome.status, file.read_bytes()) == (2, before)
    assert "one of the input files" in outcome.err


def test_csv_is_not_written_under_a_workbooks_name(gridcast, file, tmp_path):
    outcome = gridcast("export", file, "--target", "load", "--out", tmp_path / "load.xlsx")
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [file])


@pytest.mark.parametrize("model, warning", [("profile", "not used"), ("elm", "2026-01-01")])
def test_forecast_warns_of_unused_or_later_settings(gridcast, file, tmp_path, model, warning):
    (tmp_path / "settings.yaml").write_text("tuned_until: 2026-01-01T00:00:00+10:00")
    outcome = gridcast(
        "forecast", file, "--target", "load", "--model", model, "--settings", tmp_path
    )
    assert outcome.status == 0
    assert warning in outcome.err


@pytest.mark.parametrize("command", [["forecast"], ["backtest", *PERIOD]], ids=lambda c: c[0])
def test_the_aemo_model_says_when_it_has_no_forecasts_of_aemos(gridcast, file, command):
    outcome = gridcast(*command, file, "--target", "price", "--model", "aemo")
    assert outcome.status == 0
    assert "no forecasts by AEMO" in outcome.err
