"""The sections of a scenario file that belong to a command and not to a study."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import create_model

from pipelines.scenario.loading import Model, folder_of, settings_of, validated


def load_section(
    model: type[Model], key: str, scenario: str | Path, changes: Mapping[str, Any] | None = None
) -> Model:
    """Read and check the section `key`, which may be absent."""
    settings = settings_of(scenario, changes)
    fields: dict[str, Any] = {key: (model, ...)}
    holder = create_model("Holder", **fields)  # so that a finding names the whole dotted key
    checked = validated(holder, {key: settings.get(key) or {}}, scenario, folder_of(scenario))
    section: Model = getattr(checked, key)
    return section


def files_under(paths: Iterable[Path]) -> list[Path]:
    """The files that a scenario's paths stand for, in a fixed order."""
    found = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in paths)
    return [file for files in found for file in files if file.is_file()]
