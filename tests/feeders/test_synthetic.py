import pytest
from pandas.testing import assert_frame_equal

from feeders import InputError, read, synthetic_homes, synthetic_sample


@pytest.fixture(scope="module")
def sample():
    dataset = synthetic_sample()
    return dataset.frame(dataset.names)


def test_the_sample_is_labelled_and_has_no_region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset = read("synthetic")
    assert dataset.synthetic and dataset.region is None and "synthetic" in dataset.notes[0]
    assert dataset.names == ["price", "demand", "rooftop-pv", "load", "pv"]


def test_a_file_named_synthetic_is_read_as_a_file(write, monkeypatch):
    monkeypatch.chdir(write("time,value\n2025-01-01,1\n2025-01-02,2\n", "synthetic").parent)
    assert not read("synthetic").synthetic


def test_a_seed_fixes_the_sample_and_more_days_extend_it(sample):
    assert_frame_equal(synthetic_sample(10).frame(sample.columns), sample[: 10 * 288])
    assert not synthetic_sample(10, seed=1).series("price").equals(sample["price"][: 10 * 288])


def test_prices_go_negative_at_midday_and_spike_in_the_evening(sample):
    price, hour = sample["price"], sample.index.hour
    assert (price < 0).mean() > 0.01 and set(hour[price < 0]) <= set(range(7, 17))
    assert (price > 1000).any() and 16 <= hour[price > 1000].to_series().median() <= 20
    assert price.rank().corr(sample["demand"].rank()) > 0.5


def test_demand_has_weeks_and_weather_lasts_for_days(sample):
    daily = sample.resample("D").mean()
    weekend = daily.index.day_of_week >= 5
    assert daily["demand"][weekend].mean() < daily["demand"][~weekend].mean() - 100
    assert (daily["pv"] / daily["pv"].rolling(21, center=True).mean()).autocorr() > 0.15
    assert not sample[["pv", "rooftop-pv"]].between_time("20:00", "04:00").any().any()


def test_homes_differ_but_share_the_weather():
    load, pv = synthetic_homes(3, days=14, step="30min")
    assert load.shape == pv.shape == (14 * 48, 3) and (load > 0).all().all()
    assert load.corr().iloc[0, 1] < 0.9 < pv.corr().iloc[0, 1]


@pytest.mark.parametrize("settings", [{"days": 0}, {"seed": -1}, {"step": "7min"}])
def test_an_impossible_sample_is_refused(settings):
    with pytest.raises(InputError):
        synthetic_sample(**settings)
