"""The FILES argument and the reader options, which every command that reads data shares."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feeders.errors import InputError

if TYPE_CHECKING:
    from feeders.options import ReadOptions

Command = Callable[..., None]

FILES_HELP = "Files, archives, folders or a store; `synthetic` is the made-up sample."


def _option(
    name: str, metavar: str, text: str, kind: Any = str | None, flag: str | None = None
) -> inspect.Parameter:
    option = typer.Option(
        flag or f"--{name.replace('_', '-')}",
        metavar=metavar or None,
        help=text,
        rich_help_panel="Reading files",
        show_default=False,
    )
    # The prefix keeps these apart from the command's own parameters.
    return inspect.Parameter(
        f"read_{name}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind, option],
    )


_MANY = list[str] | None
_OPTIONS = [
    _option("region", "REGION", "Market region: NSW1, QLD1, SA1, TAS1 or VIC1."),
    _option("site", "SITE", "NMI or customer to read, where files hold several."),
    _option("time_column", "NAME", "Column that holds the times."),
    _option("site_column", "NAME", "Column that names each row's site."),
    _option(
        "columns",
        "SERIES=NAME",
        "Read a column, or a sum, as a series: load=GC+CL.",
        _MANY,
        "--column",
    ),
    _option("series", "SERIES", "What the value columns measure; several columns are sites."),
    _option("unit", "UNIT", "Unit of the values (kWh), or of one column (GC=kWh).", _MANY),
    _option("timezone", "ZONE", "Zone of times without an offset. Default: market time."),
    _option("label", "start|end", "Which end of its interval a time marks. Default: start."),
    _option("date_order", "dmy|mdy|ymd", "How to read 01/02/2024."),
    _option("decimal", "MARK", "Decimal mark: . or ,"),
    _option("separator", "CHAR", "Character between cells, or tab."),
    _option("encoding", "NAME", "Text encoding, such as cp1252."),
    _option("sheet", "NAME", "Sheet of a workbook."),
    _option(
        "cumulative",
        "",
        "Whether values are a meter's running total.",
        bool | None,
        "--cumulative/--not-cumulative",
    ),
    _option("interval", "DURATION", "Length of a row's interval, where times do not show it."),
    _option("first_time", "TIME", "Start of the first row, for a file without times."),
]
_FILES = inspect.Parameter(
    "files",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[
        list[Path], typer.Argument(metavar="FILES", help=FILES_HELP, show_default=False)
    ],
)


def with_read_options(command: Command) -> Command:
    """Replace the command's `options` parameter by the reader options; it gets a ReadOptions."""

    def run(**arguments: Any) -> None:
        options = _take_options(arguments)
        _keep_inputs(arguments.get("files") or [], arguments)
        command(options=options, **arguments)

    return _replacing(command, "options", [], run)


def reads_files(command: Command) -> Command:
    """Replace the command's `dataset` parameter by FILES and the reader options.

    Put it below `@app.command()`. The dataset's notes are shown once the command has succeeded, so
    that a failure ends with one message.
    """

    def run(files: list[Path], **arguments: Any) -> None:
        from feeders.reading import read

        _keep_inputs(files, arguments)
        dataset = read(files, _take_options(arguments))
        command(dataset=dataset, **arguments)
        show_notes(dataset.notes)

    return _replacing(command, "dataset", [_FILES], run)


def show_notes(notes: Iterable[str]) -> None:
    """Print a dataset's notes on standard error."""
    from pipelines.terminal import notice

    for note in notes:
        notice(f"note: {note}")


def _keep_inputs(files: list[Path], arguments: dict[str, Any]) -> None:
    """Refuse to write a result over a file that the command reads."""
    for name in ("out", "save_model"):
        path = arguments.get(name)
        if path and path.is_file() and any(one.is_file() and path.samefile(one) for one in files):
            raise InputError(f"cannot write {path}: it is one of the input files; name another")


def _replacing(
    command: Command, name: str, arguments: list[inspect.Parameter], run: Command
) -> Command:
    """`run` under the command's name and help, with the signature that Typer should see."""
    kept = [
        parameter.replace(
            kind=inspect.Parameter.KEYWORD_ONLY,
            annotation=_resolved(parameter.annotation, command),
        )
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != name
    ]
    parameters = [*arguments, *kept, *_OPTIONS]
    functools.update_wrapper(run, command, ("__module__", "__name__", "__qualname__", "__doc__"))
    del run.__dict__["__wrapped__"]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _resolved(annotation: Any, command: Command) -> Any:
    # One at a time, because the replaced parameter's type is imported only for type checking.
    return eval(annotation, command.__globals__) if isinstance(annotation, str) else annotation


def _take_options(arguments: dict[str, Any]) -> "ReadOptions":
    """Remove the reader options from a command's arguments, and check them."""
    from pydantic import ValidationError

    from feeders.options import ReadOptions

    given = {each.name.removeprefix("read_"): arguments.pop(each.name, None) for each in _OPTIONS}
    given["columns"] = _pairs(given["columns"] or [], "--column", "load=GC")
    units = given["unit"] or [""]
    single = len(units) == 1 and "=" not in units[0]
    given["unit"] = (units[0] or None) if single else _pairs(units, "--unit", "GC=kWh")
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        option = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {problem['msg'].removeprefix('Value error, ')}") from None


def _pairs(items: list[str], option: str, example: str) -> dict[str, str]:
    pairs = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in pairs:
            raise InputError(f"{option} {item}: give each name once, as in {option} {example}")
        pairs[name] = value
    return pairs
