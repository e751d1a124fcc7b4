"""Reading scenario files, the user's own and the bundled ones."""

import importlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from feeders.errors import InputError
from feeders.validation import describe_findings
from pipelines.scenario.study import Scenario, Study

KINDS = (
    "advice",
    "appliances",
    "community",
    "energy-hub",
    "feeder",
    "grid-battery",
    "heat-store",
    "home",
    "load-shifting",
    "market",
    "microgrids",
    "peer-market",
    "reserve",
)
LARGEST_FILE_BYTES = 2**20
DEEPEST_NESTING = 32
_COMMAND_SECTIONS = ("live", "batch")  # `gridcast serve` and `gridcast batch` check these

# A wheel carries data/ inside this package; in a checkout it lies beside it.
_PACKAGE = Path(__file__).parents[1]
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

Model = TypeVar("Model", bound=BaseModel)


def bundled_names() -> list[str]:
    return sorted(path.stem for path in (DATA / "scenarios").glob("*.yaml"))


def find_scenario(name: str | Path) -> Path:
    """The file that a path or a bundled name stands for."""
    if Path(name).is_file():
        return Path(name)
    if str(name) in bundled_names():
        return DATA / "scenarios" / f"{name}.yaml"
    raise InputError(
        f"{name}: no such scenario file; the bundled scenarios are {', '.join(bundled_names())}"
    )


def study_of(kind: object) -> Study[Any]:
    """The study that runs scenarios of this kind."""
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    study: Study[Any] = importlib.import_module(
        f"pipelines.studies.{str(kind).replace('-', '_')}.run"
    ).STUDY
    return study


def folder_of(scenario: str | Path) -> Path:
    """Where a scenario's relative paths start: for a bundled one, where the user is."""
    path = find_scenario(scenario)
    return Path.cwd() if path.parent == DATA / "scenarios" else path.resolve().parent


def settings_of(scenario: str | Path, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    return changed(read_yaml(find_scenario(scenario)), changes or {})


def model_of(name: str | Path, changes: Mapping[str, Any] | None = None) -> type[Scenario]:
    """The model that checks a scenario, which its `kind` chooses."""
    return _model_for(settings_of(name, changes), name)


def load_scenario(name: str | Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario. `changes` replaces settings, named as in `battery.power_kw`."""
    return scenario_from(settings_of(name), changes or {}, name, folder_of(name))


def scenario_from(
    settings: Mapping[str, Any], changes: Mapping[str, Any], where: str | Path, folder: Path
) -> Scenario:
    """Check a scenario's settings, less the sections that belong to commands."""
    settings = changed(settings, changes)
    settings = {key: value for key, value in settings.items() if key not in _COMMAND_SECTIONS}
    return validated(_model_for(settings, where), settings, where, folder)


def _model_for(settings: Mapping[str, Any], where: str | Path) -> type[Scenario]:
    try:
        return study_of(settings.get("kind")).scenario
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`changes` from the command line's `KEY=VALUE`, where a value is written as in YAML."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (key and equals):
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as step=30min")
        changes[key.strip()] = _parsed(value.encode(), f"--set {key}")
    return changes


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested settings, with those that `changes` names by dotted key replaced."""
    result = dict(settings)
    for dotted, value in changes.items():
        *parents, last = dotted.split(".")
        section = result
        for key in parents:
            inner = section.get(key) or {}
            if isinstance(inner, list):
                raise InputError(f"cannot set {dotted}: {key} is a list; set all of it, as [a, b]")
            if not isinstance(inner, Mapping):
                raise InputError(f"cannot set {dotted}: {key} has no settings inside it")
            section[key] = dict(inner)
            section = section[key]
        section[last] = value
    return result


def validated(
    model: type[Model], settings: Mapping[str, Any], where: str | Path, folder: Path | None = None
) -> Model:
    """Check the settings of the file `where`; what is wrong becomes one message.

    Relative paths in them start at `folder`, or else beside that file.
    """
    try:
        return model.model_validate(
            settings, context={"folder": folder or Path(where).resolve().parent}
        )
    except ValidationError as error:
        raise InputError(f"{where}: {describe_findings(error, model, settings)}") from None


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file, within the limits on size and nesting."""
    if path.stat().st_size > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: a settings file may be 1 MiB at most")
    settings = _parsed(path.read_bytes(), str(path))
    if not isinstance(settings, dict):
        raise InputError(f"{path}: expected settings, one `key: value` a line")
    return settings


def _parsed(content: bytes, where: str) -> Any:
    try:
        _check_structure(content)
        return yaml.load(content, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{where}{line}: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{where}: not text in UTF-8 or UTF-16") from None


def _check_structure(content: bytes) -> None:
    depth = 0
    for event in yaml.parse(content, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > DEEPEST_NESTING:
            raise _refusal(f"settings may nest {DEEPEST_NESTING} deep at most", event)
        if isinstance(event, yaml.AliasEvent):  # aliases can make a small file unfold without end
            raise _refusal("aliases (*name) are not supported; write the value out", event)


def _refusal(problem: str, place: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and leaves dates and clock times as text for the models to read."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise _refusal(f"{key.value} is set twice", key)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def whole_number(self, node: yaml.ScalarNode) -> int | str:
        """YAML 1.1 would read 14:00 as 840, in base 60."""
        return str(node.value) if ":" in node.value else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.whole_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: str(node.value))
