"""Files that the release wrote still open, and give what they gave then."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from tests.release import internals, readings

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.fixture
def files(tmp_path):
    shutil.unpack_archive(HERE / "files.zip", tmp_path / "files")
    return tmp_path / "files"


def assert_holds(found, expected):
    """Every value of the release is there. New ones are allowed."""
    found, expected = readings.flattened(found), readings.flattened(expected)
    assert expected
    kept = {key: found[key] for key in expected if key in found}
    assert kept == {
        key: pytest.approx(value, rel=1e-6, abs=1e-4) if isinstance(value, float) else value
        for key, value in expected.items()
    }


@pytest.mark.parametrize("name", EXPECTED["stores"])
def test_a_store_gives_its_observations_forecasts_and_schedules(files, name):
    assert_holds(readings.store(files / name), EXPECTED["stores"][name])


@pytest.mark.parametrize("name", EXPECTED["forecasters"])
def test_a_forecaster_gives_the_same_forecast(files, name):
    assert_holds(readings.forecaster(files, name), EXPECTED["forecasters"][name])


@pytest.mark.parametrize("name", EXPECTED["policies"])
def test_a_restored_policy_gives_the_same_setpoint(files, name):
    assert_holds(readings.policy(files, name), EXPECTED["policies"][name])


def test_a_commitment_gives_the_same_controls(files):
    assert_holds(readings.commitment(files), EXPECTED["commitment"])


def test_a_deployment_carries_on_with_no_fallback(files):
    plan = readings.next_cycle(files)
    assert (plan["status"], plan["reason"], plan["degraded"]) == ("ok", None, False)
    assert_holds(plan, EXPECTED["cycle"])


def test_tuned_settings_are_read_whole(files):
    settings = internals.load_settings(files / "settings.yaml")
    assert_holds(settings.model_dump(mode="json"), EXPECTED["rippr"])


def test_the_bundled_scenarios_load_as_files_and_by_name(files):
    paths = sorted((files / "scenarios").glob("*.yaml"))
    assert len(paths) == 15
    for path in paths:
        written = yaml.safe_load(path.read_text())
        loaded = internals.load_scenario(path)
        assert loaded.kind == internals.load_scenario(path.stem).kind == written["kind"]
        assert set(written) - {"live", "batch"} <= loaded.model_fields_set


@pytest.mark.parametrize("name", EXPECTED["summaries"])
def test_a_summary_still_has_its_keys(files, name, tmp_path):
    written = readings.summary_keys(files, name, tmp_path / "out")
    assert set(EXPECTED["summaries"][name]) - set(written) == set()


@pytest.mark.skipif(
    version("gridcast") != EXPECTED["release"]["version"],
    reason="a job's key holds the version, so another version is meant to run it again",
)
def test_a_batch_skips_the_jobs_that_the_release_finished(files, gridcast):
    out = files / "batch"
    table = (out / "results.csv").read_text()
    (out / "results.csv").unlink()
    assert gridcast("batch", files / "batch.yaml", "--workers", 1, "--out", out).status == 0
    assert json.loads((out / "summary.json").read_text())["reused"] == 2
    assert (out / "results.csv").read_text() == table
