"""What a series is, which travels with it in pandas' `attrs` so that charts can say so."""

from dataclasses import dataclass
from typing import Self

import pandas as pd


@dataclass(frozen=True)
class SeriesLabel:
    """A series' name and unit, and whether its values are made up."""

    name: str = ""
    unit: str = ""
    synthetic: bool = False

    @classmethod
    def of(cls, values: pd.Series | pd.DataFrame) -> Self:
        attrs = values.attrs
        name = values.name if isinstance(values, pd.Series) else attrs.get("name")
        return cls(str(name or ""), attrs.get("unit", ""), bool(attrs.get("synthetic")))

    @property
    def text(self) -> str:
        """`price ($/MWh)`."""
        return f"{self.name or 'the series'} ({self.unit})".removesuffix(" ()")

    def attach(self, values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """Label `values`, and return them."""
        values.attrs |= {"unit": self.unit, "synthetic": self.synthetic}
        if isinstance(values, pd.DataFrame):
            values.attrs["name"] = self.name
        return values
