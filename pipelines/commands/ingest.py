"""The `ingest` command: files and downloads, into a store."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feeders.errors import InputError
from pipelines.commands.options.reading import (
    FILES_HELP,
    show_notes,
    with_read_options,
)

if TYPE_CHECKING:
    from feeders.options import ReadOptions
    from feeders.services.aemo.client import AemoClient
    from feeders.storage.store import Store

app = typer.Typer()

MONTHLY = "prices"
_download = partial(typer.Option, rich_help_panel="Downloading", show_default=False)


@app.command()
@with_read_options
def ingest(
    options: "ReadOptions",
    store: Annotated[Path, typer.Option(help="The store's folder; it is created if need be.")],
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILES", help=FILES_HELP)] = None,
    start: Annotated[
        str | None, _download("--from", metavar="TIME", help="Start of the period.")
    ] = None,
    end: Annotated[
        str | None, _download("--to", metavar="TIME", help="Its end. Default: now.")
    ] = None,
    latest: Annotated[bool, _download("--latest", help="Fetch what is new on NEMWEB.")] = False,
    report: Annotated[
        list[str] | None,
        _download(
            metavar="NAME",
            help="prices (the monthly files; the default), dispatch, trading, rooftop-pv, "
            "rooftop-pv-forecast, p5min or predispatch. Repeatable.",
        ),
    ] = None,
    aemo_url: Annotated[
        str | None, _download(metavar="URL", help="Site of the monthly files.")
    ] = None,
    nemweb_url: Annotated[str | None, _download(metavar="URL", help="Site of NEMWEB.")] = None,
    cache: Annotated[Path | None, _download(help="Folder that keeps downloads.")] = None,
    user_agent: Annotated[
        str | None, _download(metavar="TEXT", help="What to tell AEMO's sites that this client is.")
    ] = None,
) -> None:
    """Add files to a store, or download a region from AEMO into it."""
    from feeders.messages import show_count, show_names
    from feeders.reading import read_regions
    from feeders.series.track import UNNAMED
    from feeders.storage.store import Store
    from pipelines.terminal import progress

    notes: list[str] = []
    if files and (start or end or latest or report):
        raise InputError("give FILES, or --region with --from or --latest to download; not both")
    if not files:
        from feeders.services.aemo.client import AemoClient

        if not options.region or bool(start) == latest or (latest and end):
            raise InputError("give FILES, or --region with either --from and --to or --latest")
        with AemoClient(aemo_url, nemweb_url, cache, user_agent=user_agent) as client:
            if not start:
                _ingest_latest(Store(store), options.region, report, client)
                return
            files = _downloaded(options.region, start, end, report or [MONTHLY], client, notes)
    dataset = read_regions(files, options, partial(progress, description="Reading"))
    rows = Store(store).add(dataset)
    held = show_names(dict.fromkeys(track.name for track in dataset.tracks))
    typer.echo(f"{store}: {show_count(rows, 'new or changed row')} of {held}")
    if UNNAMED in dataset:
        notes.append(
            f"a column is stored as {UNNAMED!r}, where any other file's unnamed column would "
            "replace it; keep them apart by naming each with --series"
        )
    show_notes(notes + dataset.notes)


def _downloaded(
    region: str,
    start: str,
    end: str | None,
    reports: list[str],
    client: "AemoClient",
    notes: list[str],
) -> list[Path]:
    from datetime import UTC, datetime

    from feeders.services.aemo.download import monthly_prices, nemweb_files
    from feeders.services.aemo.nemweb import report_named
    from pipelines.terminal import progress

    for name in set(reports) - {MONTHLY}:
        report_named(name)  # a misspelling should not wait for the downloads before it
    files, until = [], end or datetime.now(UTC)
    for name in dict.fromkeys(reports):
        download, what = (monthly_prices, region) if name == MONTHLY else (nemweb_files, name)
        bar = partial(progress, description=f"Downloading {name}")
        files += download(what, start, until, client, bar, notes.append)
    return files


def _ingest_latest(
    store: "Store", region: str, reports: list[str] | None, client: "AemoClient"
) -> None:
    from feeders.messages import show_count
    from feeders.services.aemo.live import LIVE_REPORTS, fetch_new

    fetched = fetch_new(store, region, reports or LIVE_REPORTS, client)
    if fetched.problems and not fetched.files:
        raise InputError(fetched.problems[0])
    waiting = f"; {fetched.waiting:,} older ones wait for the next run" if fetched.waiting else ""
    typer.echo(
        f"{store.path}: {show_count(fetched.rows, 'new or changed row')} from "
        f"{show_count(fetched.files, 'file')}{waiting}"
    )
    show_notes(fetched.problems)
