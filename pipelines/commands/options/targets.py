"""The options that say what to forecast, which the forecasting commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from feeders.errors import InputError
from pipelines.commands.options.reading import FILES_HELP, show_notes, with_read_options

if TYPE_CHECKING:
    import pandas as pd

    from feeders.dataset import Dataset
    from feeders.options import ReadOptions
    from forecasting.history import History
    from forecasting.place import Place

_PANEL = "Describing the series"


@dataclass(frozen=True)
class Target:
    """What a command is to forecast: one history, or one for each site."""

    histories: "list[History]"
    unit: str
    dataset: "Dataset"

    @property
    def history(self) -> "History":
        if len(self.histories) > 1:
            raise InputError("this takes one series at a time; choose one with --site")
        return self.histories[0]

    def labelled(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """A table for the user, with a column that says so if the data is synthetic."""
        return table.assign(synthetic=True) if self.dataset.synthetic else table


def _read_target(
    files: Annotated[list[Path], typer.Argument(metavar="FILES", help=FILES_HELP)],
    options: "ReadOptions",
    name: Annotated[
        str,
        typer.Option(
            "--target",
            metavar="SERIES",
            help="price, demand, rooftop-pv, load, pv, import, export, or a column's name.",
        ),
    ],
    step: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Resample to this step first.")
    ] = None,
    known_ahead: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="An input that is published in advance; repeatable."),
    ] = None,
    all_sites: Annotated[
        bool, typer.Option("--all-sites", help="Every site in the files, with one shared model.")
    ] = False,
    kind: Annotated[
        Literal["price", "load", "pv", "other"] | None,
        typer.Option(help="What a column of another name measures.", rich_help_panel=_PANEL),
    ] = None,
    local_time: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The wall clock. Default: the region's.", rich_help_panel=_PANEL
        ),
    ] = None,
    holidays: Annotated[
        str | None,
        typer.Option(
            metavar="CODE", help="AU-NSW, DE... Default: the region's.", rich_help_panel=_PANEL
        ),
    ] = None,
    latitude: Annotated[
        float | None, typer.Option(help="Degrees north, for PV.", rich_help_panel=_PANEL)
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(help="Degrees east, for PV.", rich_help_panel=_PANEL)
    ] = None,
) -> Target:
    from feeders.reading import read
    from forecasting.history import history_of

    dataset = read(files, options)
    place = place_of(dataset, options)
    place = replace(
        place,
        timezone=local_time or place.timezone,
        holidays=holidays or place.holidays,
        latitude=latitude,
        longitude=longitude,
    )
    if all_sites and not dataset.sites:
        raise InputError("the files name no sites; if each column is one, add --series")
    parts = {site: dataset.for_site(site) for site in dataset.sites} if all_sites else {"": dataset}
    histories = {
        site: history_of(part, name, step, known_ahead=known_ahead or (), place=place, kind=kind)
        for site, part in parts.items()
    }
    unit = next(iter(parts.values())).unit(name)
    return Target(_side_by_side(histories) if all_sites else [histories[""]], unit, dataset)


def _side_by_side(histories: "dict[str, History]") -> "list[History]":
    """Each under its site's name, and to the same origin: a meter that stopped early has a gap."""
    import pandas as pd

    end, named = max(history.origin for history in histories.values()), []
    for site, history in histories.items():
        times = pd.date_range(history.start, end - history.step, freq=history.step)
        named.append(replace(history, target=history.target.reindex(times).rename(site)))
    return named


def place_of(dataset: "Dataset", options: "ReadOptions") -> "Place":
    """The calendar of the data's region, or else the wall clock that its times were read in."""
    from forecasting.place import Place

    place = Place.of_region(dataset.region or options.region)
    if place.timezone is None and "/" in (options.timezone or ""):
        return Place(options.timezone)
    return place


def reads_target(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `target` parameter by FILES and the options above; it gets a Target."""
    shared = inspect.signature(_read_target).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "target"]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        target = _read_target(**{name: arguments.pop(name) for name in shared})
        command(target=target, **arguments)
        show_notes(target.dataset.notes)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    return with_read_options(run)
