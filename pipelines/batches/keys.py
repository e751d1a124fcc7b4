"""What a job's result depends on, as hashes: its settings, its data and Gridcast itself."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("feeders", "forecasting", "dispatch", "coordination", "pipelines")


def job_key(scenario: BaseModel, data_digest: str) -> str:
    """The name of a job's record. A new scenario key does not change it while at its default.

    Version 0.1.0 hashed every key, defaults included, and users hold records under those names.
    So its keys, which `first_keys.txt` lists with one section a line, always count.
    """
    settings = scenario.model_dump_json(exclude=later_defaults(scenario))
    facts = version("gridcast"), settings, data_digest
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


@cache
def code_digest() -> str:
    """A hash of Gridcast's source, which tells apart two builds of one version."""
    files = sorted(file for name in _PACKAGES for file in (_ROOT / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def later_defaults(value: object) -> dict[Any, Any]:
    """The newer keys in `value` that are at their defaults, nested as pydantic's `exclude`."""
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if not isinstance(value, BaseModel | Mapping):
        return {}
    inner = {key: found for key, part in dict(value).items() if (found := later_defaults(part))}
    if isinstance(value, Mapping):
        return inner
    return inner | {key: True for key in _later_keys(type(value)) if _is_default(value, key)}


def _is_default(section: BaseModel, key: str) -> bool:
    default = type(section).model_fields[key].get_default(call_default_factory=True)
    return key not in section.model_fields_set or getattr(section, key) == default


@cache
def _later_keys(section: type[BaseModel]) -> set[str]:
    """A section is recognised by its keys, so that its class may be renamed or moved."""
    keys = set(section.model_fields)
    lines = Path(__file__).with_name("first_keys.txt").read_text("utf-8").splitlines()
    held = [first for line in lines if (first := set(line.split())) <= keys]
    return keys - max(held, key=len, default=set()) - {"kind"}
