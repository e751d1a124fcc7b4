"""A table of appliances and of the habits with which they are used."""

import re
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from feeders.errors import InputError
from feeders.files.records import Records, read_records
from feeders.options import ReadOptions
from feeders.validation import describe_findings

Built = TypeVar("Built", bound=BaseModel)

_NOT_OF_KIND = "does not apply to this kind; leave it empty"
_MOST_KW = 50
_NUMBERS = "power_kw", "hours", "capacity_kwh", "efficiency", "arrival_soc", "target_soc"
_USAGE = tuple(f"h{hour:02}" for hour in range(24))
_REQUIRED = "name", "kind", "power_kw"
_OPTIONAL = *_NUMBERS[1:], "home", "windows", "least_minutes", "heavy", *_USAGE
_YES, _NO = ("yes", "y", "true", "1", "1.0"), ("no", "n", "false", "0", "0.0")
_WINDOW = re.compile(r"[\s,;]*(\d+:\d+)\s*(?:[-\u2013\u2014]|to)\s*(\d+:\d+)[\s,;]*")


def read_habit_table(
    path: str | Path,
    model: type[Built],
    most: int,
    options: ReadOptions | None,
    notes: list[str] | None,
) -> list[tuple[str, Built]]:
    """Each row's home, which is empty for every home, and its settings as a `model`."""
    records = read_records(path, _REQUIRED, _OPTIONAL, options, notes)
    if len(records) > most:
        raise InputError(f"{path}: the table may have {most:,} rows")
    numbers = {name: records.numbers(name, default=np.nan) for name in _NUMBERS}
    problem = f"it draws over {_MOST_KW} kW; give the unit in the header, as in power_w"
    records.require(~(numbers["power_kw"] > _MOST_KW), problem)
    numbers["hours"] = records.numbers("hours", "h", np.nan)
    least_minutes, usage = records.numbers("least_minutes", default=0.0), _usage(records, path)
    texts = records.text("name"), records.text("kind"), records.text("windows", "00:00-24:00")
    rows = zip(*texts, records.text("heavy", "no"), strict=True)
    habits = []
    for row, (name, kind, windows, heavy) in enumerate(rows):
        given = {key: column[row] for key, column in numbers.items() if not np.isnan(column[row])}
        try:
            appliance = {"name": name, "kind": _kind(kind), "windows": _windows(windows), **given}
            settings = {
                "usage": () if np.isnan(usage[row]).all() else np.nan_to_num(usage[row]).tolist(),
                "least_minutes": least_minutes[row],
                "heavy": _is_yes(heavy),
            }
            habits.append(model.model_validate({"appliance": appliance, **settings}))
        except ValidationError as error:
            cause = describe_findings(error, model, appliance | settings, _NOT_OF_KIND)
            raise records.error(row, f"{name}: {cause.removeprefix(f'{name}: ')}") from None
        except ValueError as error:
            raise records.error(row, f"{name}: {error}") from None
    return list(zip(records.text("home", ""), habits, strict=True))


def _usage(records: Records, path: str | Path) -> Any:
    absent = [name for name in _USAGE if not records.has(name)]
    if 0 < len(absent) < len(_USAGE):
        raise InputError(f"{path}: usage needs every column from h00 to h23; {absent[0]} is absent")
    return np.column_stack([records.numbers(name, default=np.nan) for name in _USAGE])


def _kind(text: str) -> str:
    kind = re.sub(r"[\s_]+", "-", text.lower())
    if kind not in ("interruptible", "single-run", "ev"):
        raise ValueError(f"kind must be interruptible, single-run or ev, not {text!r}")
    return kind


def _windows(text: str) -> list[dict[str, str]]:
    if _WINDOW.sub("", text):
        raise ValueError(f"write windows as 06:00-09:00 18:00-23:00, not {text!r}")
    return [{"start": start, "end": end} for start, end in _WINDOW.findall(text)]


def _is_yes(text: str) -> bool:
    if text.lower() not in (*_YES, *_NO):
        raise ValueError(f"heavy must be yes or no, not {text!r}")
    return text.lower() in _YES
