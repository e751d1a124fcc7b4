import pytest

from feeders import InputError
from pipelines.scenario.loading import bundled_names, load_scenario, parse_assignments


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_text(text, encoding)
        return load_scenario(tmp_path / "mine.yaml")

    return write_and_load


@pytest.mark.parametrize("name", bundled_names())
def test_every_bundled_scenario_loads_and_states_its_version(name):
    assert "version" in load_scenario(name).model_fields_set


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_start_at_the_file_and_times_are_market_time(load, tmp_path, encoding):
    scenario = load("kind: market\r\nstart: 2025-03-01\r\ndata: {files: café.csv}\r\n", encoding)
    assert scenario.data.files == (tmp_path / "café.csv",)
    assert scenario.start.isoformat() == "2025-03-01T00:00:00+10:00"


def test_assignments_reach_nested_settings():
    changes = parse_assignments(["battery.power_kw=1e3", "forecast.models=[elm, rippr]"])
    scenario = load_scenario("market", changes)
    assert (scenario.battery.power_kw, scenario.battery.capacity_kwh) == (1000, 80_000)
    assert scenario.forecast.models == ("elm", "rippr")


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "expected settings"),
        ("kind: weather", "kind must be one of"),
        ("kind: market\nversion: 2", "version"),
        ("kind: market\nbatery: {}", "batery: unknown key"),
        ("kind: market\nstep: 5", "step: 5 is not a duration"),
        ("kind: market\nstep: 1h\nstep: 2h", "line 3: step is set twice"),
        ("kind: market\n  step: [", "line 2"),
        ("kind: !!python/object/apply:os.getcwd []", "line 1"),
        ("a: &a [1]\nb: *a", "aliases"),
        ("a: " + "[" * 5000, "nest 32 deep"),
        ("#" * 2**21, "1 MiB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_named_with_its_fault(load, text, cause):
    with pytest.raises(InputError, match=f"mine.yaml.*{cause}"):
        load(text)


@pytest.mark.parametrize(
    "assignment, message",
    [
        ("site.batery.power_kw=1", "site.batery: unknown key (did you mean battery?)"),
        (
            "site.tariff.network_kwh=1",
            "site.tariff.network_kwh: unknown key (did you mean network_per_kwh?)",
        ),
        ("site.colour=red", "site.colour: unknown key"),
        ("site.tariff={kind: flat}", "site.tariff.buy_per_kwh: must be given"),
        ("site.battery.power_kw=5kW", "site.battery.power_kw: should be a number, without a unit"),
        ("control.policies=default", "control.policies: should be a list, as in [a, b]"),
        ("control.policies=[1]", "control.policies.0: should be a valid string"),
        (
            "errors.levels.0=1",
            "cannot set errors.levels.0: levels is a list; set all of it, as [a, b]",
        ),
    ],
)
def test_a_slip_is_named_by_the_key_that_the_user_wrote(assignment, message):
    with pytest.raises(InputError) as refusal:
        load_scenario("home", parse_assignments([assignment]))
    assert str(refusal.value).removeprefix("home: ") == message
