"""The `ingest` command: files and downloads, into a store."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feeders.errors import InputError
from pipelines.commands.options.reading import FILES_HELP, show_notes, with_read_options

if TYPE_CHECKING:
    from feeders.dataset import Dataset
    from feeders.options import ReadOptions
    from feeders.services.aemo.client import AemoClient
    from feeders.storage.store import Store
    from pipelines.scenario.weather import WeatherSource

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
    latest: Annotated[bool, _download("--latest", help="Fetch what is new.")] = False,
    report: Annotated[
        list[str] | None,
        _download(
            metavar="NAME",
            help="prices (the monthly files; the default), dispatch, trading, rooftop-pv, "
            "rooftop-pv-forecast, p5min or predispatch. Repeatable.",
        ),
    ] = None,
    weather: Annotated[
        bool, _download("--weather", help="Add Open-Meteo's forecasts for the region's cities.")
    ] = False,
    place: Annotated[
        list[str] | None,
        _download(metavar="LAT,LON", help="Add its forecasts for this place instead. Repeatable."),
    ] = None,
    amber: Annotated[
        bool, _download("--amber", help="Download your prices and usage from Amber, not AEMO.")
    ] = False,
    amber_site: Annotated[
        str | None, _download(metavar="NMI", help="The Amber site, if there are several.")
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
    """Add files to a store, or download into it from AEMO, Amber or Open-Meteo."""
    from feeders.dataset import Dataset
    from feeders.reading import read_regions
    from feeders.services.aemo.client import AemoClient
    from feeders.storage.store import Store
    from pipelines.terminal import progress

    amber, region = amber or bool(amber_site), options.region
    if files and (start or end or latest or report or amber):
        raise InputError("give FILES, or --region with --from or --latest to download; not both")
    if not files and (not (region or amber or place) or bool(start) == latest or (latest and end)):
        raise InputError("give FILES, or --region with either --from and --to or --latest")
    if report and (amber or not region):
        raise InputError(
            "--report names one of AEMO's reports, so it needs --region and no --amber"
        )
    weather_source = _weather_source(place or []) if weather or place else None

    dataset, notes = Dataset([]), list[str]()
    with AemoClient(aemo_url, nemweb_url, cache, user_agent=user_agent) as client:
        if amber:
            dataset = _from_amber(amber_site, region, start, end)
        elif region and start:
            files = _downloaded(region, start, end, report or [MONTHLY], client, notes)
        if files:
            dataset = read_regions(files, options, partial(progress, description="Reading"))
        if weather_source:
            dataset = _with_weather(dataset, weather_source, region, start, end, latest, cache)
        if latest and region and not amber:
            _ingest_latest(Store(store), region, report, client)
            if not weather_source:
                return
    _add(Store(store), dataset, notes)


def _add(store: "Store", dataset: "Dataset", notes: list[str]) -> None:
    from feeders.messages import show_count, show_names
    from feeders.series.track import UNNAMED

    if not dataset.tracks:
        raise InputError("there is nothing to download for that period")
    rows = store.add(dataset)
    held = show_names(dict.fromkeys(track.name for track in dataset.tracks))
    typer.echo(f"{store.path}: {show_count(rows, 'new or changed row')} of {held}")
    if UNNAMED in dataset:
        notes.append(
            f"a column is stored as {UNNAMED!r}, where any other file's unnamed column would "
            "replace it; keep them apart by naming each with --series"
        )
    show_notes(notes + dataset.notes)


def _weather_source(places: list[str]) -> "WeatherSource":
    from pipelines.scenario.weather import WeatherSource

    try:
        return WeatherSource.model_validate({"places": [place.split(",") for place in places]})
    except ValueError:
        raise InputError(
            "--place takes a latitude and a longitude, as in --place=-33.87,151.21, up to 10 times"
        ) from None


def _with_weather(
    dataset: "Dataset",
    source: "WeatherSource",
    region: str | None,
    start: str | None,
    end: str | None,
    latest: bool,
    cache: Path | None,
) -> "Dataset":
    """The dataset with the weather for the period asked for, or else for its own."""
    from datetime import UTC, datetime

    from feeders.clock import parse_time
    from pipelines.scenario.weather import period_of

    now = datetime.now(UTC)
    if start or latest:
        period = parse_time(start or now), parse_time(end or now)
    else:
        period = period_of(dataset)
    return source.added_to(dataset, region or dataset.region, *period, cache)


def _from_amber(
    site: str | None, region: str | None, start: str | None, end: str | None
) -> "Dataset":
    """Prices and usage for a period; without one, the present prices and forecasts."""
    import pandas as pd

    from feeders.clock import MARKET_TZ, parse_time
    from feeders.dataset import Dataset
    from feeders.services.amber import AmberClient, Days
    from pipelines.terminal import progress

    now = pd.Timestamp.now(MARKET_TZ)
    with AmberClient(site, region) as client:
        if start is None:
            return Dataset(client.current(now) + client.day_ahead(now))
        last = parse_time(end or now) - pd.Timedelta(seconds=1)
        asked, tracks = Days(parse_time(start).date(), last.date()), []
        for what in ("prices", "usage"):
            weeks = list(client.held(what, asked, now.date()).weeks())
            for week in progress(weeks, f"Downloading {what}"):
                tracks += client.past(what, week)
    return Dataset(tracks)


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
