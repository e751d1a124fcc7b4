"""The page of commands, from the same help texts that `--help` prints."""

import inspect
import re
from typing import Any

from typer.main import get_command

from feeders.options import ReadOptions
from manual.reference.markdown import table
from pipelines.cli import app

_INTRODUCTION = """# Commands

`FILES` are files, archives, folders or a store, in [any format that Gridcast reads](../data.md). \
The word `synthetic` stands for the synthetic sample. Times without an offset are market time, and \
durations read `5min`, `24h` or `7d`. Bad input ends a command with one message and status 2."""


def page() -> str:
    group: Any = get_command(app)
    parts = [_INTRODUCTION]
    reading: dict[str, Any] = {}
    for name, command in sorted(group.commands.items()):
        context = command.context_class(command, info_name=f"gridcast {name}")
        shown = [one for one in command.params if not one.hidden]
        usage = " ".join(["gridcast", name, *command.collect_usage_pieces(context)])
        usage = re.sub("[{}]", "", usage)
        own = [_row(one, context) for one in shown if not _is_for_reading(one)]
        parts += [f"## gridcast {name}", f"```text\n{usage}\n```", inspect.cleandoc(command.help)]
        parts += [table(("Argument or option", "Meaning"), own)]
        if shared := [_row(one, context) for one in shown if _is_for_reading(one)]:
            reading.update(shared)
            parts.append("It also takes the [reader options](#reader-options).")
    parts += ["## Reader options", "These say what a file leaves unsaid."]
    return "\n\n".join([*parts, table(("Option", "Meaning"), reading.items())])


def _is_for_reading(parameter: Any) -> bool:
    name = parameter.name
    return bool(name.startswith("read_") and name.removeprefix("read_") in ReadOptions.model_fields)


def _row(parameter: Any, context: Any) -> tuple[str, str]:
    spelling, meaning = parameter.get_help_record(context)
    if not spelling.startswith("-"):  # an argument, which is followed by its type in Python
        spelling = spelling.split()[0]
    return f"`{spelling}`", meaning.replace("\\[", "[")
