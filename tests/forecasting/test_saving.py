import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from feeders import InputError
from forecasting import History, RipprSettings, load_forecaster, make_forecaster, save_forecaster
from forecasting.catalog import MODEL_NAMES
from forecasting.storage.archive import load_archive, save_archive

SAVED = Path(__file__).parent / "saved"
REGRESSORS = [
    make_pipeline(StandardScaler(), Ridge()),
    RandomForestRegressor(2, max_depth=2, random_state=0),
    HistGradientBoostingRegressor(max_iter=3, random_state=0),
]


@pytest.mark.parametrize("model", [*MODEL_NAMES, *REGRESSORS], ids=lambda model: str(model)[:20])
def test_a_loaded_model_carries_on_exactly_as_the_saved_one(prices, model, tmp_path):
    origins = pd.date_range("2025-01-08", periods=8, freq="6h", tz="+10:00")
    original = make_forecaster(model).fit(prices.until(origins[0]), "6h")
    original.predict(prices.until(origins[0]))
    save_forecaster(original, tmp_path / "model")
    loaded = load_forecaster(tmp_path / "model")
    for known in map(prices.until, origins[1:]):
        assert np.array_equal(loaded.predict(known).quantiles, original.predict(known).quantiles)


def sawtooth():
    times = pd.date_range("2025-01-01", periods=30 * 8, freq="3h", tz="+10:00")
    number = np.arange(len(times))
    inputs = pd.DataFrame({"wind": number * 7 % 11}, times)
    series = pd.Series(
        number % 8 * 10.0 + number * 13 % 17 - inputs["wind"], times, name="sawtooth"
    )
    return History(series, "price", observed=inputs, known_ahead=inputs).until(times[-2], "6h")


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.model")), ids=lambda path: path.stem)
def test_every_released_format_still_gives_its_forecast(path):
    """These files stay as they are. A change that fails here needs a new format and a migration."""
    expected = json.loads(path.with_suffix(".json").read_text())
    found = load_forecaster(path).predict(sawtooth()).columns()
    assert {name: pytest.approx(values, rel=1e-4) for name, values in expected.items()} == {
        name: values.tolist() for name, values in found.items()
    }


def test_tuned_settings_are_kept(prices, tmp_path):
    settings = RipprSettings(modes=2, tuned_until=prices.origin)
    save_forecaster(make_forecaster("rippr", settings), tmp_path / "model")
    assert load_forecaster(tmp_path / "model").models[0].settings == settings


class Homemade(Ridge):
    pass


def test_a_regressor_that_would_need_its_code_run_is_not_saved(prices, tmp_path):
    with pytest.raises(InputError, match="Homemade, which cannot be loaded without running"):
        save_forecaster(make_forecaster(Homemade()).fit(prices, "1h"), tmp_path / "model")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "kind, version, state, cause",
    [
        ("Gridcast model", 3, {}, "format 3 by a later Gridcast"),
        ("policy", 1, {}, "holds a policy"),
        ("Gridcast model", 1, {"$type": "os.system"}, "cannot be loaded"),
    ],
)
def test_a_foreign_archive_is_refused(tmp_path, kind, version, state, cause):
    save_archive(tmp_path / "model", kind, version, state)
    with pytest.raises(InputError, match=cause):
        load_forecaster(tmp_path / "model")


def test_a_cut_off_file_is_refused(tmp_path):
    save_archive(tmp_path / "whole", "state", 1, {"values": np.arange(1000.0)})
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        load_archive(tmp_path / "cut", "state", 1)


def test_a_failed_save_keeps_the_old_file_and_objects_are_never_stored(tmp_path):
    save_archive(tmp_path / "state", "state", 1, {"values": np.ones(2)})
    with pytest.raises(TypeError):
        save_archive(tmp_path / "state", "state", 1, {"values": np.array([object()])})
    assert load_archive(tmp_path / "state", "state", 1)["values"].tolist() == [1, 1]
    assert zipfile.ZipFile(tmp_path / "state").namelist() == ["state.json", "arrays.bin"]
