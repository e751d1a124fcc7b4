"""`gridcast init` and `gridcast check`."""

import configparser
import shlex
import socket
import sys

import pytest

from pipelines.live.opening import open_service


@pytest.mark.parametrize(
    "options",
    [
        ["--tariff", "flat"],
        ["--tariff", "time-of-use", "--mqtt", "mqtt://127.0.0.1:1"],
        ["--tariff", "amber", "--home-assistant", "http://127.0.0.1:1"],
        ["--kind", "grid-battery", "--region", "vic"],
    ],
)
def test_init_writes_a_commented_scenario_that_can_be_served(gridcast, tmp_path, options):
    path = tmp_path / "site.yaml"
    assert gridcast("init", path, "--capacity-kwh", 20, *options).status == 0
    assert open_service(path).deployment.site.battery.capacity_kwh == 20
    assert (text := path.read_text()).count("#") > 15
    again = gridcast("init", path)
    assert again.status == 2 and "exists already" in again.err and path.read_text() == text


def test_init_refuses_a_battery_that_cannot_be_and_writes_nothing(gridcast, tmp_path):
    run = gridcast("init", tmp_path / "site.yaml", "--power-kw", -1)
    assert run.status == 2 and "power_kw" in run.err and list(tmp_path.iterdir()) == []


def test_the_systemd_unit_serves_the_scenario_and_restarts(gridcast, tmp_path):
    path = tmp_path / "my 100% site" / "site.yaml"
    assert gridcast("init", path, "--systemd").status == 0
    (unit := configparser.ConfigParser()).read(path.with_name("gridcast.service"))
    command = [sys.executable, "-m", "pipelines", "serve", str(path)]
    assert shlex.split(unit["Service"]["ExecStart"]) == command
    assert unit["Service"]["Restart"] == "always"


def test_check_tries_everything_and_commands_nothing(gridcast, site, equipment, tmp_path):
    (soc := tmp_path / "soc").write_text("55%")
    run = gridcast("check", site.path, "--soc", soc, "--webhook", f"{equipment.url}/s3cret")
    assert run.status == 0 and "MEND" not in run.out
    for line in ("ok   AEMO: the newest", "ok   charge: 55%", "ok   webhook:", "All is ready"):
        assert line in run.out
    assert equipment.requests == [] and not site.out.exists() and "s3cret" not in run.out


def test_check_says_what_to_mend(gridcast, site, tmp_path):
    site.aemo.fail("Reports", 403, 403)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        options = ["--webhook", f"http://{address}/s3cret", "--mqtt", f"mqtt://{address}"]
        run = gridcast("check", site.path, "--soc", tmp_path / "absent", *options)
    assert run.status == 1 and "4 to mend." in run.out and run.out.count("to mend it:") == 4
    assert "HTTP 403" in run.out and "s3cret" not in run.out
    assert gridcast("check", site.path, "--set", "site.batery=1").status == 2
