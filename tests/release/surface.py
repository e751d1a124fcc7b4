"""The public surface as plain values. A signature reads `a, /, b=, *, c=`: `=` marks a default."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import typing
from inspect import Parameter

import typer.main
from pydantic import BaseModel

from tests.release import internals

PACKAGES = ("feeders", "forecasting", "dispatch", "coordination")
DOCUMENTED = (
    "dispatch.solver.Problem",
    "pipelines.live.jobs.Job",
    "pipelines.live.flows.run_job",
    "pipelines.cli:main",
)
_OURS = (*PACKAGES, "pipelines")
_PREFIXES = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def public_paths():
    return [f"{one}.{name}" for one in PACKAGES for name in importlib.import_module(one).__all__]


def describe(path):
    """By name, a signature or `attribute`. The call of the thing itself is named `()`."""
    thing = pkgutil.resolve_name(path)
    if not inspect.isclass(thing):
        return {"()": _signature(getattr(thing, "fn", thing))}
    is_built = typing.Protocol not in thing.__bases__ and not issubclass(thing, Exception)
    found = {"()": _signature(thing)} if is_built else {}
    for owner in reversed(thing.__mro__):
        if owner.__module__.partition(".")[0] in _OURS:
            names = {*vars(owner), *inspect.get_annotations(owner)} - {"model_config"}
            found |= {name: _member(thing, name) for name in sorted(names) if name[0] != "_"}
    if issubclass(thing, BaseModel):
        decorators = thing.__pydantic_decorators__
        for hook in ("model_post_init", *decorators.field_validators, *decorators.model_validators):
            found.pop(hook, None)
    elif dataclasses.is_dataclass(thing):
        found |= {f.name: "attribute" for f in dataclasses.fields(thing) if f.name[0] != "_"}
    return found


def _member(owner, name):
    member = inspect.getattr_static(owner, name, None)
    if isinstance(member, classmethod | staticmethod):
        return _signature(getattr(owner, name))
    if inspect.isfunction(member):
        return _signature(functools.partial(member, None))
    return "attribute"


def _signature(function):
    words, kind = [], None
    for one in inspect.signature(function).parameters.values():
        if kind == Parameter.POSITIONAL_ONLY != one.kind:
            words.append("/")
        if one.kind == Parameter.KEYWORD_ONLY and kind not in (one.kind, Parameter.VAR_POSITIONAL):
            words.append("*")
        kind = one.kind
        words.append(_PREFIXES.get(kind, "") + one.name + "=" * (one.default is not one.empty))
    return ", ".join(words + ["/"] * (kind == Parameter.POSITIONAL_ONLY))


def broken_calls(old, new):
    """Why a call that suits the signature `old` might not suit `new`."""
    if "attribute" in (old, new):
        return [] if old == new else ["a method and an attribute are not used alike"]
    was, now = _parameters(old), _parameters(new)
    problems = [f"{name} is gone" for name in was if name not in now]
    for name, (position, by_name, optional) in now.items():
        had_position, had_name, was_optional = was.get(name, (None, False, True))
        if had_position not in (None, position):
            problems.append(f"{name} has moved")
        if had_name and not by_name:
            problems.append(f"{name} can no longer be named")
        if was_optional and not optional:
            problems.append(f"{name} is now required")
    return problems


def _parameters(signature):
    """By name: its position if it has one, whether it can be named, and whether it is optional."""
    words = signature.split(", ") if signature else []
    found, has_position = {}, True
    for index, word in enumerate(words):
        if word not in ("/", "*"):
            position = len(found) if has_position and not word.startswith("**") else None
            optional = word.endswith("=") or word.startswith("*")
            found[word.rstrip("=")] = position, "/" not in words[index:], optional
        has_position &= not word.startswith("*")
    return found


def commands(command=None, name="gridcast"):
    """By command, its arguments as a signature and how each spelling of a flag is used."""
    command = command or typer.main.get_command(internals.app)
    arguments, flags = [], {}
    for one in command.params:
        if one.param_type_name == "argument":
            arguments.append(one.name + "..." * (one.nargs < 0) + "=" * (not one.required))
        else:
            use = "switch" if one.is_flag else "values" if one.multiple else "value"
            flags |= dict.fromkeys([*one.opts, *one.secondary_opts], use + "=" * (not one.required))
    found = {name: {"arguments": ", ".join(arguments), **flags}}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def scenario_keys(kind):
    """Every dotted key of a kind or of a command's section, and `key=word` for a choice."""
    sections = {"live:": internals.Live, "batch:": internals.Batch}
    return sorted(set(_keys(sections.get(kind) or internals.study_of(kind).scenario)))


def _keys(annotation, key="", within=()):
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{key}={word}" for word in typing.get_args(annotation))
    elif parts := typing.get_args(annotation):
        for part in parts:
            yield from _keys(part, key, within)
    elif annotation not in within:
        for name, inner in _fields(annotation).items():
            yield (dotted := f"{key}.{name}".lstrip("."))
            yield from _keys(inner, dotted, (*within, annotation))


def _fields(model):
    if inspect.isclass(model) and issubclass(model, BaseModel):
        return {one.alias or name: one.annotation for name, one in model.model_fields.items()}
    if inspect.isclass(model) and dataclasses.is_dataclass(model):
        return typing.get_type_hints(model)
    return {}
