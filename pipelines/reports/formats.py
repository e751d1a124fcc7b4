"""Table cells as people read them, the same in the terminal and in reports."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from feeders.clock import format_duration

_SPELLINGS = {
    word.lower(): word for word in ("kW", "kWh", "MW", "MWh", "PV", "MAE", "RMSE", "MAPE", "CRPS")
}


def formatted(table: pd.DataFrame, formats: Mapping[str, str] | None = None) -> list[list[str]]:
    """The rows of `table` as text; `formats` holds a format specification for any column."""
    specs = [(formats or {}).get(name) for name in table.columns]
    return [
        [_cell(value, spec) for value, spec in zip(row, specs, strict=True)]
        for row in table.itertuples(index=False)
    ]


def heading(name: object) -> str:
    """A column's name in words, with units as they are spelled: `peak_kw` is `peak kW`."""
    return " ".join(_SPELLINGS.get(word, word) for word in str(name).replace("_", " ").split(" "))


def dollars(amount: float) -> str:
    """`$1,234,567`, or `-$12.34` for small amounts."""
    digits = 0 if abs(amount) >= 1000 else 2
    return f"{'-' if round(amount, digits) < 0 else ''}${abs(amount):,.{digits}f}"


def _cell(value: object, spec: str | None) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, datetime):
        return value.isoformat(timespec="minutes")
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        return format(value, spec or (",.0f" if size >= 1e4 else ",.2f" if size >= 10 else "z.3f"))
    return format(value, spec) if spec and not isinstance(value, str) else str(value)
