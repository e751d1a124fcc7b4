"""What pydantic finds wrong with settings, in the terms of the file that holds them."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_UNKNOWN = ("extra_forbidden", "unexpected_keyword_argument")
_CAUSES = {
    **dict.fromkeys(("missing", "missing_argument"), "must be given"),
    **dict.fromkeys(("tuple_type", "list_type"), "should be a list, as in [a, b]"),
    **dict.fromkeys(
        ("dict_type", "model_type", "model_attributes_type", "dataclass_type"),
        "should be settings, as in {key: value}",
    ),
    "float_parsing": "should be a number, without a unit",
    "int_parsing": "should be a whole number, without a unit",
    "union_tag_not_found": "needs a kind",
}


def describe_findings(
    error: ValidationError, model: type[BaseModel], settings: Mapping[str, Any], unknown: str = ""
) -> str:
    """The findings on one line, each after the key that it concerns. `unknown` replaces the words
    for a key that the model does not take."""
    causes: dict[str, list[str]] = defaultdict(list)
    for finding in error.errors():
        causes[_dotted_key(finding, settings)].append(_cause(finding, model, unknown))
    lines = {key: ", or ".join(dict.fromkeys(each)) for key, each in causes.items()}
    # A list whose items are all refused is also found too short, which is no second fault.
    return "; ".join(
        f"{key}: {line}" if key else line
        for key, line in lines.items()
        if not any(other.startswith(f"{key}.") for other in lines)
    )


def _dotted_key(finding: ErrorDetails, settings: Any) -> str:
    """The finding's place, without the names that pydantic gives to a union's members."""
    parts, place = [], finding["loc"]
    for depth, part in enumerate(place, start=1):
        is_key = isinstance(settings, Mapping) and part in settings
        if is_key or (isinstance(settings, list | tuple) and part in range(len(settings))):
            parts.append(part)
            settings = settings[part]
        elif depth == len(place) and finding["type"].startswith("missing"):
            parts.append(part)
    return ".".join(map(str, parts))


def _cause(finding: ErrorDetails, model: type[BaseModel], unknown: str) -> str:
    if finding["type"] in _UNKNOWN:
        *parent, key = finding["loc"]
        near = get_close_matches(str(key), _keys_under(model, parent), n=1, cutoff=0.7)
        return unknown or (f"unknown key (did you mean {near[0]}?)" if near else "unknown key")
    if finding["type"] == "union_tag_invalid":
        return "kind must be one of {expected_tags}, not {tag!r}".format(**finding["ctx"])
    cause = finding["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return _CAUSES.get(finding["type"], cause)


def _keys_under(model: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    sections = _sections(model)
    for part in place:
        if inner := [fields[part] for fields in sections if part in fields]:
            sections = [section for annotation in inner for section in _sections(annotation)]
        else:  # a position in a list, or the kind that chose among a union's members
            sections = [one for one in sections if part in get_args(one.get("kind"))] or sections
    return [str(key) for fields in sections for key in fields]


def _sections(annotation: Any) -> list[dict[Any, Any]]:
    """The fields, with their types, of each model that a type may hold."""
    if inner := get_args(annotation):
        return [section for each in inner for section in _sections(each)]
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [{name: field.annotation for name, field in annotation.model_fields.items()}]
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return [{field.name: field.type for field in dataclasses.fields(annotation)}]
    return []
