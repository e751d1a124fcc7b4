"""What a study is: a scenario model, and the stages that turn a scenario into a report."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)
from pydantic.types import AwareDatetime

from feeders.clock import format_duration, parse_duration, parse_time
from pipelines.output import staged


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(_beside_scenario)]
"""A path in a scenario; a relative one starts at the scenario's folder."""
Span = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(format_duration)]
"""A duration in a scenario: `5min`, `24h`."""
Instant = Annotated[AwareDatetime, BeforeValidator(lambda time: parse_time(str(time)))]
"""A time in a scenario; without an offset it is market time."""


class Section(BaseModel):
    """A part of a scenario file: frozen, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Scenario(Section):
    """What every scenario file has."""

    version: Literal[1] = 1
    kind: str
    title: str | None = None


ScenarioT = TypeVar("ScenarioT", bound=Scenario)


@dataclass(frozen=True)
class Folders:
    """Where stages write: `work` passes files between them, and `out` is what the user gets."""

    work: Path
    out: Path


@dataclass(frozen=True)
class Study(Generic[ScenarioT]):
    """One kind of scenario.

    Attributes:
        stages: run in order, each as a Prefect task of the same name. The last writes the report.
        check: refuses bad input quickly, before the Prefect server starts.
    """

    scenario: type[ScenarioT]
    stages: tuple[Callable[[ScenarioT, Folders], None], ...]
    check: Callable[[ScenarioT], object] | None = None


Stage = Callable[[Scenario, Folders], None]


def run_stages(
    study: Study[Any],
    scenario: Scenario,
    out: Path,
    wrap: Callable[[Stage], Stage] = lambda stage: stage,
) -> Path:
    """Run a study into the folder `out`, whole or not at all, and return the report's path.

    `wrap` is how the flow turns each stage into a Prefect task.
    """
    with staged(out) as draft, tempfile.TemporaryDirectory(prefix="gridcast-") as work:
        draft.mkdir()
        for stage in study.stages:
            wrap(stage)(scenario, Folders(Path(work), draft))
    return out / "report.html"
