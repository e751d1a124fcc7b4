"""Short reprs in text and HTML, and `.plot()`. A class inherits them and says what to show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from feeders.clock import format_duration
from feeders.errors import InputError

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MOST_ROWS = 12
_MOST_COLUMNS = 16
_MOST_CHARACTERS = 200
_MOST_PANELS = 8
_MOST_LINES = 8


@dataclass(frozen=True)
class Card:
    """An object in a few words. A fact that is None is left out."""

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    synthetic: bool = False

    @property
    def heading(self) -> str:
        return ("synthetic " if self.synthetic else "") + _shown(self.title)

    @property
    def caption(self) -> str:
        """The title of its chart."""
        return ("Synthetic data: " if self.synthetic else "") + _shown(self.title)

    def _phrases(self) -> list[str]:
        return [f"{key} {_shown(fact)}" for key, fact in self.facts.items() if fact is not None]

    def text(self) -> str:
        return f"<{self.heading}{': ' if self.facts else ''}{', '.join(self._phrases())}>"

    def html(self, table: pd.DataFrame | None) -> str:
        rows = ""
        if table is not None and not table.empty:
            rows = table.to_html(
                max_rows=_MOST_ROWS,
                max_cols=_MOST_COLUMNS,
                index=not isinstance(table.index, pd.RangeIndex),
                float_format=_shown,
                na_rep="-",
                border=0,
            )
        facts = escape(" · ".join(self._phrases()))
        # The classes keep notebooks from reading the text between two dollar signs as TeX.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<strong>{escape(self.heading)}</strong><div>{facts}</div>{rows}</div>"
        )


class Shown:
    """Gives a class its reprs. A dataclass must also pass `repr=False`, or it writes its own."""

    def _card(self) -> Card:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        """What the HTML repr adds to the card; a long table loses its middle."""
        return None

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html(self._table())


class Charted(Shown):
    """Gives a class that holds series its `.plot()` as well."""

    def _panels(self) -> Mapping[str, pd.DataFrame]:
        """By the title of each vertical axis, a table with one column a line."""
        raise NotImplementedError

    def plot(self) -> Figure:
        """The series as a Plotly figure, with 8 panels of 8 lines at most."""
        from feeders.display import charts

        if not (whole := self._panels()):
            raise InputError(f"there is nothing to draw in {self!r}")
        drawn = {name: whole[name].iloc[:, :_MOST_LINES] for name in list(whole)[:_MOST_PANELS]}
        shown, held = (sum(one.shape[1] for one in part.values()) for part in (drawn, whole))
        rest = f" ({shown} of {held:,} series)" if shown < held else ""
        figure = charts.panels(drawn, panel_height=280 if len(drawn) == 1 else 160)
        return charts.titled(figure, self._card().caption + rest)


def _shown(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="minutes")
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, float):
        return format(value, "z,.2f" if abs(value) >= 1 else "z.3g")
    text = str(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."
