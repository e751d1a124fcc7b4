"""The `gridcast` command. Each module of `pipelines.commands` adds its own subcommands."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from feeders.errors import InputError
from pipelines import commands

BAD_INPUT = 2

app = typer.Typer(
    help="Forecast spot prices, load and PV, and dispatch batteries on the forecasts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
    if not _module.ispkg:
        app.add_typer(importlib.import_module(_module.name).app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"gridcast {version('gridcast')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command; bad input ends it with one message and status 2."""
    try:
        app(arguments, prog_name="gridcast")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _refuse(message: str) -> None:
    print(f"gridcast: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
