"""The page of public Python names: an index, which the site extends with their docstrings."""

import importlib
import inspect
from typing import Any

import gridcast
from manual.reference.markdown import summary, table

_LIBRARIES = {
    "feeders": "Reading data",
    "forecasting": "Forecasting",
    "dispatch": "One site",
    "coordination": "Many sites",
}
_INTRODUCTION = """# Python API

`import gridcast` offers every name below, and loads each on first use. A name can also be \
imported from the package in its heading. `help(gridcast.read)` shows a name's arguments, and so \
does this page in the site that `make docs` builds."""


def sections() -> dict[str, list[str]]:
    """The public names, by the heading that they stand under."""
    found = {
        f"{topic}: `{library}`": list(importlib.import_module(library).__all__)
        for library, topic in _LIBRARIES.items()
    }
    others = set(vars(gridcast)["__all__"]).difference(*found.values())
    found["Studies and Prefect: `gridcast`"] = list(others)
    return {heading: sorted(names, key=str.lower) for heading, names in found.items()}


def page() -> str:
    parts = [_INTRODUCTION]
    for heading, names in sections().items():
        rows = [(f"`{name}`", _purpose(name)) for name in names]
        parts += [f"## {heading}", table(("Name", "Purpose"), rows)]
    return "\n\n".join(parts)


def with_docstrings(markdown: str) -> str:
    """The page with a link in each row of its index, and mkdocstrings' directives at its end."""
    parts = ["## Signatures"]
    for names in sections().values():
        for name in filter(lambda name: _defined(name).__name__ == name, names):
            path = f"{_defined(name).__module__}.{name}"
            markdown = markdown.replace(f"| `{name}` |", f"| [`{name}`](#{path}) |")
            parts.append(f"::: {path}")
    return "\n\n".join([markdown, *parts])


def _defined(name: str) -> Any:
    """The class or function behind a name, which Prefect may have wrapped."""
    public = getattr(gridcast, name)
    return public if inspect.isclass(public) else getattr(public, "fn", public)


def _purpose(name: str) -> str:
    if (defined := _defined(name)).__name__ != name:
        return f"`{defined.__name__}` as a Prefect task."
    return summary(defined.__doc__)
