"""What the commands show: notices and progress on standard error, tables on standard output."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from feeders.errors import InputError
from feeders.messages import show_count
from pipelines.reports.formats import formatted

Item = TypeVar("Item")


def notice(message: str) -> None:
    """Tell the user something, apart from the command's output."""
    Console(stderr=True).print(Text(message), soft_wrap=True)


def describe_error(error: Exception) -> str:
    """An error in words; one that is not about the input keeps its type."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def progress(items: Iterable[Item], description: str = "Working") -> Iterable[Item]:
    """`items`, with a progress bar when standard error is a terminal."""
    console = Console(stderr=True)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )


def show_headlines(page: Path) -> None:
    """Print what a written report opens with, and where it is."""
    summary = json.loads(page.with_name("summary.json").read_text("utf-8"))
    lines = ["Synthetic data: these figures say nothing of a real site."] * summary["synthetic"]
    lines += [summary["answer"]] if "answer" in summary else []
    for card in summary["headlines"]:
        detail = f" ({card['detail']})" if card["detail"] else ""
        lines.append(f"  {card['label']}: {card['value']}{detail}")
    for line in lines:
        print("".join(filter(str.isprintable, line)))  # names come from users' files
    if warnings := summary.get("warnings"):
        print(f"The report has {show_count(len(warnings), 'warning')} to read.")
    print(f"Report: {page.resolve()}")


def show_table(
    table: pd.DataFrame,
    title: str | None = None,
    formats: Mapping[str, str] | None = None,
    stderr: bool = False,
) -> None:
    """Print the columns of `table`; `formats` holds a format specification for any of them."""
    shown = Table(title=Text(title) if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    for name in table.columns:
        numeric = pd.api.types.is_numeric_dtype(table[name])
        shown.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in formatted(table, formats):
        shown.add_row(*map(Text, row))
    console = Console(stderr=stderr)
    (console if console.is_terminal else Console(stderr=stderr, width=160)).print(shown)
