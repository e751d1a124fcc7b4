"""Commands that read data: `export`, `inspect` and `ingest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.reading import reads_files

if TYPE_CHECKING:
    from feeders.dataset import Dataset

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
    from pipelines.output import write_csv

    write_csv(dataset.series(target, step).rename("value").reset_index(), out)
