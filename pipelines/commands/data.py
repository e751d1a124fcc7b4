"""Commands that read data: `export` and `inspect`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.commands.options.reading import (
    FILES_HELP,
    reads_files,
    show_notes,
    with_read_options,
)

if TYPE_CHECKING:
    from feeders.dataset import Dataset
    from feeders.options import ReadOptions

app = typer.Typer()


@app.command()
@reads_files
def export(
    dataset: "Dataset",
    target: Annotated[str, typer.Option(help="A standard series, or a column's name.")],
    step: Annotated[str | None, typer.Option(help="Step to average to, such as 30min.")] = None,
    out: Annotated[Path | None, typer.Option(help="CSV file; without it, standard output.")] = None,
) -> None:
    """Write one series as it was read: time,value."""
    from pipelines.output import check_csv, write_csv

    check_csv(out)
    write_csv(dataset.series(target, step).rename("value").reset_index(), out)


@app.command()
@with_read_options
def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILES", help=FILES_HELP)],
    options: "ReadOptions",
    out: Annotated[Path | None, typer.Option(help="Write the table as CSV instead.")] = None,
) -> None:
    """Show what files hold: each series' unit, step, span, gaps and outliers."""
    from feeders.reading import read_regions
    from feeders.series.summary import summarise
    from pipelines.output import check_csv, write_csv
    from pipelines.terminal import progress, show_table

    check_csv(out)
    dataset = read_regions(files, options, partial(progress, description="Reading"))
    table = summarise(dataset.tracks)
    if out:
        write_csv(table, out)
    else:
        # Two tables, because one is too wide for most terminals.
        values = ["min", "mean", "max", "missing", "gaps", "outliers"]
        which = [name for name in ("series", "region", "site") if name in table]
        label = "Synthetic series" if dataset.synthetic else "Series"
        show_table(table.drop(columns=["unit", *values]), label)
        show_table(table[[*which, "unit", *values]], "Values", dict.fromkeys(values[:3], ",.3f"))
    show_notes(dataset.notes)
