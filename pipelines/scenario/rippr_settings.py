"""The file that holds RIPPR's tuned settings."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import yaml

from feeders.errors import InputError
from forecasting.catalog import TUNABLE_NAMES
from forecasting.rippr.settings import RipprSettings
from pipelines.scenario.loading import read_yaml, validated

FILE_NAME = "settings.yaml"


def save_settings(settings: RipprSettings, path: Path) -> None:
    path.write_text(yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False), "utf-8")


def load_settings(path: Path | None) -> RipprSettings:
    """The settings in a file or in `gridcast tune`'s folder; the defaults for None."""
    if path is None:
        return RipprSettings()
    file = path / FILE_NAME if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{file}: no such settings file; `gridcast tune` writes one")
    return validated(RipprSettings, read_yaml(file), file)


def settings_warnings(path: Path | None, models: Iterable[str], start: pd.Timestamp) -> list[str]:
    """What to say of tuned settings that none of `models` uses, or that saw data after `start`."""
    if path is None:
        return []
    if set(models).isdisjoint(TUNABLE_NAMES):
        return [
            f"RIPPR's settings are not used: they are for the models {', '.join(TUNABLE_NAMES)}"
        ]
    warning = load_settings(path).look_ahead_warning(start)
    return [warning] if warning else []
