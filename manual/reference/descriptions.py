"""What the code says about a field of a pydantic model: its meaning, values and default."""

import ast
import inspect
import re
import textwrap
from datetime import timedelta
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import yaml
from pydantic import AwareDatetime, BaseModel, SecretStr
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from feeders.clock import format_duration

Model = type[BaseModel]

_PLAIN_TYPES = {
    bool: "`true` or `false`",
    int: "whole number",
    float: "number",
    str: "text",
    SecretStr: "secret text",
    Path: "path",
    timedelta: "duration",
    AwareDatetime: "time",
}
_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "up to"}


def meaning(model: Model, key: str) -> str:
    """From `Field(description=...)`, a docstring under the field, or the class's `Attributes`."""
    found = [model.model_fields[key].description]
    found += [_described(base).get(key) for base in model.__mro__ if _is_ours(base)]
    return next(filter(None, found), "")


def _is_ours(base: type) -> bool:
    return issubclass(base, BaseModel) and base is not BaseModel


@cache
def _described(model: type) -> dict[str, str]:
    attributes = inspect.cleandoc(model.__doc__ or "").partition("Attributes:")[2]
    found = {
        name: f"{text[:1].upper()}{text[1:]}"
        for names, text in re.findall(r"^ {4}([\w, ]+): (.*(?:\n {8}.*)*)", attributes, re.M)
        for name in names.split(", ")
    }
    definition = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0]
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = text
    return found


def models_in(annotation: Any) -> list[Model]:
    """The sections that a key of this type may hold."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return list(dict.fromkeys(one for inner in get_args(annotation) for one in models_in(inner)))


def only_value(field: FieldInfo) -> bool:
    """Whether the key can have just one value, as `kind` has in a tariff."""
    return get_origin(field.annotation) is Literal and len(get_args(field.annotation)) == 1


def values(annotation: Any, links: dict[Model, str], metadata: tuple[Any, ...] = ()) -> str:
    """A type in the words of a scenario's author."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return values(inner[0], links, (*metadata, *inner[1:]))
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in inner)
    if origin is dict:
        return f"mapping to {values(inner[1], links)}"
    if origin is list or (origin is tuple and inner[-1] is ...):
        return f"list of {values(inner[0], links)}"
    if origin is tuple:
        return f"{len(inner)} values"
    if inner:
        choices = [values(one, links, metadata) for one in inner if one is not NoneType]
        return " or ".join(dict.fromkeys(choices))
    name = links.get(annotation) or _PLAIN_TYPES.get(annotation, "any value")
    return " ".join([name, *_bounds(metadata)])


def _bounds(metadata: tuple[Any, ...]) -> list[str]:
    rules = [rule for one in metadata for rule in getattr(one, "metadata", [one])]
    limits = {
        words: getattr(rule, name)
        for name, words in _BOUNDS.items()
        for rule in rules
        if getattr(rule, name, None) is not None
    }
    return [f"{words} {limit:,.10g}" for words, limit in limits.items()]


def default(field: FieldInfo) -> str:
    """As it would be written in a scenario; empty if it is nothing."""
    if field.is_required():
        return "required"
    value = _plain(field.get_default(call_default_factory=True))
    if value in (None, [], {}, ""):
        return ""
    return f"`{yaml.safe_dump([value], default_flow_style=True, sort_keys=False).strip()[1:-1]}`"


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        given = [key for key in fields if key in value.model_fields_set or key == "kind"]
        return {key: _plain(getattr(value, key)) for key in given}
    if isinstance(value, tuple | list):
        return [_plain(one) for one in value]
    if isinstance(value, timedelta):
        return format_duration(value)
    return float(f"{value:.6g}") if isinstance(value, float) else to_jsonable_python(value)
