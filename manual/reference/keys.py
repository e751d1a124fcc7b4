"""The page of scenario keys, from the pydantic models that check them."""

import re
from collections import defaultdict
from collections.abc import Iterator

from manual.reference.descriptions import Model, default, meaning, models_in, only_value, values
from manual.reference.markdown import summary, table
from pipelines.batches.planning import Batch
from pipelines.live.settings import Live
from pipelines.scenario.loading import KINDS, study_of

_INTRODUCTION = """# Scenario keys

These are all the keys of a [scenario file](../scenarios.md), by its `kind`. A dotted key is \
nested in the file, and is written whole after `--set`. The defaults are those of a key that is \
left out; a bundled scenario may set others. A number in brackets, such as (13), is an equation \
of the study's source."""


def _roots() -> dict[Model, str]:
    """The models that stand at the top of a file, and their headings."""
    return {study_of(kind).scenario: kind for kind in KINDS} | {Live: "live", Batch: "batch"}


def _uses() -> dict[Model, list[tuple[Model, str]]]:
    """Every model that a scenario can hold, with the models and keys that hold it."""
    uses: dict[Model, list[tuple[Model, str]]] = defaultdict(list, {root: [] for root in _roots()})
    waiting = list(uses)
    for model in waiting:
        for key, field in model.model_fields.items():
            for inner in models_in(field.annotation):
                waiting += [] if inner in uses else [inner]
                uses[inner].append((model, key))
    return dict(uses)


def undescribed_keys() -> list[str]:
    return sorted(
        f"{model.__module__}.{model.__name__}.{key}"
        for model in _uses()
        for key, field in model.model_fields.items()
        if not (meaning(model, key) or only_value(field))
    )


def page() -> str:
    roots, uses = _roots(), _uses()
    shared = sorted(
        (model for model in uses if model not in roots and not _is_inline(model, uses[model])),
        key=_title,
    )
    links = {model: f"[{_title(model)}](#{_anchor(model)})" for model in shared}
    contents = ", ".join(f"[`{name}`](#{name})" for name in roots.values())
    parts = [_INTRODUCTION, f"{contents}."]
    for model, name in roots.items():
        prefix = f"{name}." if model in (Live, Batch) else ""
        parts += [f"## {name}", *_section(model, prefix, links)]
    parts.append("## Sections that the keys above refer to")
    for model in shared:
        parts += [f"### {_title(model)} section", *_section(model, "", links)]
    return "\n\n".join(parts)


def _is_inline(model: Model, uses: list[tuple[Model, str]]) -> bool:
    """A section that stands in one place, under its own defaults, is listed as dotted keys."""
    (holder, key), *others = uses
    field = holder.model_fields[key]
    plain = field.annotation in (model, model | None) and default(field) in ("", "required")
    return plain and not others


def _title(model: Model) -> str:
    """The class's name in words: `Time of use`, `Parked EVs`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", model.__name__)
    return re.sub(r" [A-Z][a-z]", lambda start: start[0].lower(), spaced)


def _anchor(model: Model) -> str:
    return f"{_title(model).lower().replace(' ', '-')}-section"


def _section(model: Model, prefix: str, links: dict[Model, str]) -> list[str]:
    keys = table(("Key", "Values", "Default", "Meaning"), _rows(model, prefix, links))
    return list(filter(None, [summary(model.__doc__), keys]))


def _rows(model: Model, prefix: str, links: dict[Model, str]) -> Iterator[tuple[str, ...]]:
    for key, field in model.model_fields.items():
        inline = [one for one in models_in(field.annotation) if one not in links]
        allowed = "section" if inline else values(field.annotation, links, tuple(field.metadata))
        yield f"`{prefix}{key}`", allowed, default(field), meaning(model, key)
        for inner in inline:
            yield from _rows(inner, f"{prefix}{key}.", links)
