"""The measured state of charge, from a file or an address."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from feeders.clock import format_duration, parse_time
from feeders.errors import InputError
from feeders.services.web import WebClient, host_of, token_in
from pipelines.live.settings import STEP, Live, is_address

# A battery that has just been calibrated can report a little more than it is rated for.
_TOLERANCE = 0.02
_LARGEST_READING_BYTES = 2**16


def read_soc(live: Live, now: pd.Timestamp, capacity_kwh: float) -> float | None:
    """The stored energy in kWh, or None if the scenario names no source for it.

    Raises InputError for a reading that is missing, stale or impossible.
    """
    if live.soc is None:
        return None
    place = live.soc.get_secret_value()
    if is_address(place):
        token, timeout_s = token_in("GRIDCAST_SOC_TOKEN"), live.timeout.total_seconds()
        with WebClient(token, attempts=1, timeout_s=timeout_s) as client:
            where, content, written = host_of(place), client.get(place), now
    else:
        where, (content, written) = place, _read_file(Path(place))
    try:
        reading = _parsed(content)
        _check_age(now - (parse_time(str(reading["time"])) if "time" in reading else written), live)
        return _share(reading, capacity_kwh) * capacity_kwh
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _read_file(path: Path) -> tuple[bytes, pd.Timestamp]:
    try:
        if path.exists() and not path.is_file():  # opening a pipe could wait for ever
            raise InputError(f"{path}: not a file")
        with path.open("rb") as file:
            written = pd.Timestamp(path.stat().st_mtime_ns, tz="UTC")
            return file.read(_LARGEST_READING_BYTES + 1), written
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _parsed(content: bytes) -> dict[str, Any]:
    if len(content) > _LARGEST_READING_BYTES:
        raise InputError("a reading may be 64 KiB at most")
    try:
        text = content.decode(json.detect_encoding(content)).strip()
        if text.endswith("%"):
            return {"soc_percent": float(text[:-1])}
        reading = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError('not a reading; write 0.55, 55% or {"soc": 0.55}') from None
    return reading if isinstance(reading, dict) else {"soc": reading}


def _check_age(age: pd.Timedelta, live: Live) -> None:
    if age > live.stale_soc:
        raise InputError(f"the reading is {format_duration(age.ceil('min'))} old")
    if -age > STEP:
        raise InputError("the reading is dated in the future; does its time lack an offset?")


def _share(reading: dict[str, Any], capacity_kwh: float) -> float:
    full = {"soc": 1.0, "soc_percent": 100.0, "energy_kwh": capacity_kwh}
    if len(given := [key for key in full if key in reading]) != 1:
        raise InputError(f"a reading needs exactly one of {', '.join(full)}")
    key, value = given[0], reading[given[0]]
    if type(value) not in (int, float):
        raise InputError(f"{key} is not a number")
    if not -_TOLERANCE * full[key] <= value <= (1 + _TOLERANCE) * full[key]:
        hint = "; write a percentage as 55%" if key == "soc" else ""
        raise InputError(f"{key} is {str(value)[:20]}, outside 0 to {full[key]:g}{hint}")
    return float(min(max(value / full[key], 0.0), 1.0))
