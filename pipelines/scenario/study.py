"""What a study is: a scenario model, and the stages that turn a scenario into a report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, ParamSpec, TypeVar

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
from pipelines.reports.builder import Report


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(_beside_scenario)]
"""A path in a scenario; a relative one starts at the scenario's folder."""
FilePaths = Annotated[
    tuple[FilePath, ...],
    BeforeValidator(lambda files: [files] if isinstance(files, str | Path) else files),
]
"""A list of such paths, or just one."""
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
    """The version of the file's format."""
    kind: str
    """The study to run."""
    title: str | None = None
    """The heading of the report."""


ScenarioT = TypeVar("ScenarioT", bound=Scenario)
P = ParamSpec("P")
T = TypeVar("T")


class Stage:
    """Calls the steps of a study. The flow's own kind of stage makes each call a Prefect task."""

    def __call__(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return step(*args, **kwargs)

    def each(
        self, step: Callable[..., T], jobs: Mapping[str, tuple[Any, ...]], intervals: int
    ) -> dict[str, T]:
        """`step` on each job's arguments, by the job's label. A flow may run several at once.

        So the jobs must not share anything that they change. List the longest first. `intervals`
        is the length of the test, which tells whether they are worth other processes.
        """
        return {label: step(*arguments) for label, arguments in jobs.items()}


directly = Stage()
"""For a study that runs without Prefect."""


@dataclass(frozen=True)
class Study(Generic[ScenarioT]):
    """One kind of scenario.

    Attributes:
        run: makes the report, calling each of its coarse steps as `stage(step, *arguments)`.
        check: refuses bad input quickly, while the Prefect server starts.
    """

    scenario: type[ScenarioT]
    run: Callable[[ScenarioT, Stage], Report]
    check: Callable[[ScenarioT], object] | None = None


def report_of(study: Study[Any], scenario: Scenario, stage: Stage) -> Report:
    """Run a study, and return its report unwritten."""
    report = study.run(scenario, stage)
    report.summary = {"kind": scenario.kind, **report.summary}
    return report


def run_study(study: Study[Any], scenario: Scenario, out: Path, stage: Stage = directly) -> Path:
    """Run a study into the folder `out`, whole or not at all, and return the report's path."""
    report = report_of(study, scenario, stage)
    with staged(out) as draft:
        report.write(draft)
    return out / "report.html"
