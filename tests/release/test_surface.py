"""Today's public surface holds all of the release's. It may grow, and defaults may change."""

import json
from pathlib import Path

import pytest

from dispatch import make_policy
from forecasting import make_forecaster
from tests.release import surface

RELEASE = json.loads(Path(__file__).with_name("surface.json").read_text())


def test_every_exported_name_is_still_exported():
    assert set(RELEASE["api"]) - set(surface.DOCUMENTED) - set(surface.public_paths()) == set()


@pytest.mark.parametrize("path", RELEASE["api"])
def test_code_written_for_the_release_can_still_use(path):
    was, now = RELEASE["api"][path], surface.describe(path)
    assert set(was) - set(now) == set()
    broken = {name: surface.broken_calls(was[name], now[name]) for name in was}
    assert {name: why for name, why in broken.items() if why} == {}


@pytest.mark.parametrize(
    ("new", "is_compatible"),
    [
        ("a, b=, *, c=", True),
        ("a=, b=, d=, c=, *, e=", True),
        ("a, *, c=", False),
        ("a, d=, b=, *, c=", False),
        ("a, b, *, c=", False),
        ("a, *, b=, c=", False),
        ("a, /, b=, *, c=", False),
        ("a, b=, *, c=, d", False),
        ("attribute", False),
    ],
)
def test_the_comparison_tells_growth_from_breakage(new, is_compatible):
    assert (not surface.broken_calls("a, b=, *, c=", new)) == is_compatible


@pytest.mark.parametrize("command", RELEASE["commands"])
def test_a_command_takes_the_releases_arguments_and_flags(command):
    was, now = dict(RELEASE["commands"][command]), surface.commands()[command]
    assert surface.broken_calls(was.pop("arguments"), now.pop("arguments")) == []
    assert [flag for flag, use in was.items() if now.get(flag) not in (use, f"{use}=")] == []
    assert [flag for flag, use in now.items() if flag not in was and use[-1] != "="] == []


@pytest.mark.parametrize("name", RELEASE["names"]["models"])
def test_a_model_keeps_its_name(name):
    assert make_forecaster(name).name == name


@pytest.mark.parametrize("name", RELEASE["names"]["policies"])
def test_a_policy_keeps_its_name(name):
    assert make_policy(name).name == name


@pytest.mark.parametrize("kind", RELEASE["scenarios"])
def test_a_scenario_takes_the_releases_keys_and_choices(kind):
    assert set(RELEASE["scenarios"][kind]) - set(surface.scenario_keys(kind)) == set()
