import os
import time

import pytest

from feeders.errors import InputError
from pipelines.live.jobs import market_now
from pipelines.live.settings import Live
from pipelines.live.telemetry import read_soc


def from_file(tmp_path, content, age_s=0):
    (path := tmp_path / "soc").write_bytes(content)
    os.utime(path, (time.time() - age_s,) * 2)
    return read_soc(Live(soc=str(path)), market_now(), 10)


@pytest.mark.parametrize(
    "content",
    [
        b"0.55\n",
        b"55 %",
        b'{"soc": 0.55, "other": 1}',
        b'{"energy_kwh": 5.5}',
        '{"soc_percent": 55}'.encode("utf-16"),
        "0.55".encode("utf-8-sig"),
    ],
)
def test_every_spelling_gives_the_same_energy(tmp_path, content):
    assert from_file(tmp_path, content) == pytest.approx(5.5)


def test_a_reading_just_over_full_is_full(tmp_path):
    assert from_file(tmp_path, b"101%") == 10


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"55", "write a percentage as 55%"),
        (b"-0.3", "outside 0 to 1"),
        (b"NaN", "outside 0 to 1"),
        (b"true", "not a number"),
        (b"", "not a reading"),
        (b"[" * 60_000, "not a reading"),
        (b"0" * 70_000, "64 KiB at most"),
        (b'{"soc": 0.5, "energy_kwh": 5}', "exactly one of"),
        (b'{"soc": 0.5, "time": "2020-01-01"}', " old"),
        (b'{"soc": 0.5, "time": "2200-01-01"}', "in the future"),
        (b'{"soc": 0.5, "time": "noon"}', "not a time"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_absurd_reading_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, content)


def test_a_file_that_nobody_writes_any_more_is_stale(tmp_path):
    with pytest.raises(InputError, match=" old"):
        from_file(tmp_path, b"0.5", age_s=3600)


def test_an_address_is_asked_with_its_token_and_not_waited_for(equipment, monkeypatch):
    monkeypatch.setenv("GRIDCAST_SOC_TOKEN", "s3cret")
    equipment.answer = b'{"soc_percent": 80}'
    address = f"{equipment.url}/s3cret"
    assert read_soc(Live(soc=address), market_now(), 10) == 8
    assert equipment.requests[0][1] == "Bearer s3cret"
    equipment.pause_s = 0.3  # each byte comes in time, but the answer does not
    with pytest.raises(InputError, match=r"^127.0.0.1:\d+: no answer in 1 s$"):
        read_soc(Live(soc=address, timeout="1s"), market_now(), 10)
