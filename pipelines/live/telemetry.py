"""What the equipment reports: its charge from a file or an address, and connections' readings."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dispatch.model.site import Site
from feeders.clock import format_duration, parse_time
from feeders.errors import InputError
from feeders.services.web import WebClient, host_of, token_in
from pipelines.live.connection import Reading
from pipelines.live.connections.charge import charge_share
from pipelines.live.feed import Feed
from pipelines.live.settings import STEP, Live, is_address
from pipelines.terminal import describe_error

_LARGEST_READING_BYTES = 2**16


def read_equipment(feed: Feed, site: Site, now: pd.Timestamp) -> Reading:
    """Each quantity from the first source that has a fresh value. Faults go in `problems`."""
    found: dict[str, Any] = {}
    problems, capacity_kwh = [], site.physics.battery.capacity_kwh
    try:
        if (energy_kwh := read_soc(feed.live, now, capacity_kwh)) is not None:
            found["soc"] = energy_kwh / capacity_kwh
    except InputError as error:
        problems.append(f"the state of charge is estimated: {error}")
    for connection in feed.connections:
        try:
            if reading := connection.read(now):
                problems += reading.problems
                _check_age(now - reading.time, feed.live)
                if reading.soc is not None:
                    reading = replace(
                        reading, soc=charge_share({"soc": float(reading.soc)}, capacity_kwh)
                    )
                given = {key: value for key, value in vars(reading).items() if value is not None}
                found = given | found | {"ev_soc": {**reading.ev_soc, **found.get("ev_soc", {})}}
        except Exception as error:
            problems.append(f"{connection.name}: {describe_error(error)}")
    if feed.is_given("soc") and "soc" not in found and not problems:
        problems.append("the state of charge is estimated: no reading has come")
    found.update(time=now, problems=tuple(problems))
    return Reading(**found)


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
        return charge_share(reading, capacity_kwh) * capacity_kwh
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
