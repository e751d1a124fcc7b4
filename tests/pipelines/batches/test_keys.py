import hashlib
import json
from importlib.metadata import version

from pydantic import create_model

from pipelines.batches.keys import job_key
from pipelines.batches.planning import plan_batch
from pipelines.batches.running import run_batch
from pipelines.scenario.study import Section


def scenario(is_extended=None, **later):
    """A tariff's periods with the keys of version 0.1.0, and perhaps one more."""
    keys = dict.fromkeys(FIRST_KEYS, (int, 1)) | ({"later": (int, 7)} if is_extended else {})
    period = create_model("Period", __base__=Section, **keys)
    holder = create_model("Holder", __base__=Section, kind=(str, "a"), parts=(list[period], ...))
    return holder(parts=[later])


FIRST_KEYS = ["start", "end", "days", "months", "price_per_kwh"]


def test_a_new_key_counts_only_away_from_its_default():
    before = job_key(scenario(), "data")
    assert job_key(scenario(True), "data") == before
    assert job_key(scenario(True, later=7), "data") == before
    assert job_key(scenario(True, later=8), "data") != before
    assert job_key(scenario(), "other data") != before


def test_the_first_keys_are_hashed_whole_as_the_release_did():
    facts = version("gridcast"), scenario().model_dump_json(), "data"
    assert job_key(scenario(True), "data") == hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def test_records_of_another_build_are_kept_with_a_warning(street, tmp_path, monkeypatch):
    plan = plan_batch(street, {"batch.sites": ["a"], "control.policies": ["self-consumption"]})

    def rerun():
        run_batch(plan, tmp_path / "out")
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    assert "another build" not in str(rerun())
    monkeypatch.setattr("pipelines.batches.report.code_digest", lambda: "changed")
    summary = rerun()
    assert summary["reused"] == 1 and "1 of the jobs were finished by another" in str(summary)
