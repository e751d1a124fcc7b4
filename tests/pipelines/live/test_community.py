import json

import pandas as pd
import pytest

from coordination import Commitment, Homes
from feeders.clock import parse_time
from feeders.errors import InputError
from pipelines.live.opening import open_service

NOW = parse_time("2025-01-12T09:01")


def published(service, name):
    return json.loads((service.live.out / f"{name}.json").read_text())


def test_the_synthetic_community_commits_and_then_follows(tmp_path):
    changes = {"live.out": str(tmp_path), "homes": 2, "data.synthetic_days": 9}
    service = open_service("community", changes)
    assert list(service.needed(NOW)) == ["day-ahead"]
    assert service.run("real-time", NOW).degraded
    assert "committed 2025-01-12" in service.run("day-ahead", NOW).message
    runs = []
    for minutes in (0, 5, 5):
        assert not service.run("real-time", NOW + pd.Timedelta(minutes=minutes)).degraded
        runs.append(published(service, "controls"))
    assert runs[0] != runs[1] == runs[2]
    assert runs[2]["synthetic"]
    assert "committed 2025-01-13" in service.run("day-ahead", NOW.replace(hour=23)).message
    assert service.needed(NOW + pd.Timedelta("1D")) == {}


def test_stale_and_faulty_readings_silence_only_their_homes(tmp_path):
    homes, readings = Homes.sample(4, 11, step="30min").fitted_to(list("1234")), tmp_path / "now"
    homes.load_kw.to_csv(meters := tmp_path / "load_kw.csv", index_label="time")
    changes = {"data.files": [str(meters)], "real_time.measurements": str(readings)}
    service = open_service("community", changes | {"live.out": str(tmp_path / "live")})
    service.run("day-ahead", NOW)
    assert "no such file" in service.run("real-time", NOW).message
    readings.write_text(
        "Time;Home;load_kw;pv_kw;energy_kwh\r\n2025-01-12T09:00;1;1,5;0;3\r\n"
        "2025-01-12T07:00;2;1;0;3\r\n2025-01-12T09:00;3;1;0;55\r\n2025-01-12T09:00;4;1",
        "utf-16",
    )
    outcome, controls = service.run("real-time", NOW), published(service, "controls")
    assert "line 4: energy_kwh is 55" in outcome.message
    assert controls["silent"] == ["2", "3", "4"]
    home = controls["homes"]["1"]
    assert home["meter_kw"] == pytest.approx(1.5 + home["battery_kw"], abs=1e-3)


def test_generated_errors_cannot_be_served(tmp_path):
    with pytest.raises(InputError, match="need the future"):
        open_service("community", {"live.out": str(tmp_path), "forecast.model": "smooth-error"})


def test_the_day_is_committed_again_and_tomorrow_starts_from_the_batteries(tmp_path):
    changes = {"homes": 2, "data.synthetic_days": 3, "real_time.recommit_every": "6h"}
    readings = tmp_path / "now.csv"
    changes |= {"real_time.measurements": str(readings), "live.out": str(tmp_path / "live")}
    service = open_service("community", changes)
    service.run("day-ahead", NOW)
    before = published(service, "commitment")["total_kw"]

    def follow(time):
        rows = [f"synthetic-{home},{time.isoformat()},2,0,1" for home in (1, 2)]
        readings.write_text("\n".join(["home,time,load_kw,pv_kw,energy_kwh", *rows]))
        return service.run("real-time", time)

    assert not follow(NOW.replace(hour=12)).degraded
    after = published(service, "commitment")["total_kw"]
    assert after[:24] == before[:24]
    assert published(service, "controls")["committed_kw"] == after[24] != before[24]
    (service.live.out / "synthetic-real-time.gridcast").write_text("damaged")
    assert "forgotten" in follow(NOW.replace(hour=23, minute=55)).message
    service.run("day-ahead", NOW.replace(hour=23, minute=56))
    tomorrow = Commitment.load(service.live.out / "synthetic-commitments" / "2025-01-13.gridcast")
    assert tomorrow.start_kwh == pytest.approx(1, abs=0.2)
