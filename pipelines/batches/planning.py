"""From a scenario's `batch:` section to a list of jobs."""

import glob
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, field_validator

from feeders.errors import InputError
from feeders.options import parse_region
from pipelines.batches.inputs import Digests, shared, sources_in
from pipelines.batches.keys import job_key
from pipelines.scenario.loading import changed, folder_of, scenario_from, settings_of
from pipelines.scenario.sections import load_section
from pipelines.scenario.study import Scenario, Section

MOST_JOBS = 20_000

Changes = dict[str, Any]


class Batch(Section):
    """For `gridcast batch`, which runs a job for every combination of these."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sites: Literal["all"] | tuple[str, ...] = ()
    """A job for each of these meters, customers or columns that the data names."""
    regions: tuple[str, ...] = ()
    """A job for each region. Without files, or if `data.region` is set, it is downloaded."""
    files: dict[str, str] = Field(default_factory=dict)
    """A job for each file that matches, as in `{data.files: "meters/*.csv"}`."""
    cases: dict[str, Changes] = Field({}, description="A job for each named set of changes.")
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(
        {}, description="A job for each value of a dotted key."
    )
    figures: tuple[str, ...] = Field((), description="The summary's keys to show; * matches any.")
    reports: bool = Field(False, description="Keep each job's own report too, at 5 MB each.")

    @field_validator("regions")
    @classmethod
    def _known_regions(cls, regions: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(parse_region, regions)))


@dataclass(frozen=True)
class BatchJob:
    """One run of a study, as plain values that can travel to a worker.

    Attributes:
        labels: its place in the batch, as the first columns of the results.
        settings: the whole scenario, whose relative paths start at `folder`.
        digest: of its input files' content.
        key: of everything that its result depends on.
        error: why it cannot run, if that is known beforehand.
    """

    where: str
    folder: str
    settings: dict[str, Any]
    labels: dict[str, Any] = field(default_factory=dict)
    digest: str = ""
    key: str = ""
    error: str = ""

    @property
    def name(self) -> str:
        return ", ".join(f"{key} {value}" for key, value in self.labels.items())

    def scenario(self) -> Scenario:
        return scenario_from(self.settings, {}, self.where, Path(self.folder))

    def varied(self, label: str, value: Any, changes: Changes) -> "BatchJob":
        shown = value if isinstance(value, str | int | float) else json.dumps(value)
        labels = self.labels | {label: shown}
        return replace(self, settings=changed(self.settings, changes), labels=labels)


@dataclass(frozen=True)
class BatchPlan:
    name: str
    batch: Batch
    jobs: list[BatchJob]


def plan_batch(scenario: str | Path, changes: Mapping[str, Any] | None = None) -> BatchPlan:
    """The jobs of a batch. It is refused only if none of them could run."""
    batch, folder = load_section(Batch, "batch", scenario, changes), folder_of(scenario)
    settings = settings_of(scenario, changes)
    settings = {key: value for key, value in settings.items() if key not in ("batch", "live")}
    axes = _axes(batch, folder)
    if not (axes or batch.sites or batch.regions):
        raise InputError(
            f"{scenario}: there is nothing to vary; give --sites, --regions or --sweep, or a "
            "batch section"
        )
    _limit(math.prod(map(len, axes)) * max(len(batch.regions), 1))
    jobs, digests = list[BatchJob](), Digests()
    for choices in itertools.product(*axes):
        job = BatchJob(str(scenario), str(folder), settings)
        for choice in choices:
            job = job.varied(*choice)
        jobs += _spread(job, batch, digests)
        _limit(len(jobs))
    if all(job.error for job in jobs):
        raise InputError(jobs[0].error)
    return BatchPlan(Path(scenario).stem, batch, jobs)


def _limit(count: int) -> None:
    if count > MOST_JOBS:
        raise InputError(f"a batch may have {MOST_JOBS:,} jobs at most, and this has {count:,}")


def _axes(batch: Batch, folder: Path) -> list[list[tuple[str, Any, Changes]]]:
    axes: list[list[tuple[str, Any, Changes]]] = []
    for key, pattern in batch.files.items():
        found = glob.glob(str(Path(pattern).expanduser()), root_dir=folder)  # noqa: PTH207
        if not found:
            raise InputError(f"batch.files.{key}: no file matches {pattern}")
        axes.append([(key, name, {key: name}) for name in sorted(found)])
    if batch.cases:
        axes.append([("case", name, changes) for name, changes in batch.cases.items()])
    return axes + [[(key, v, {key: v}) for v in values] for key, values in batch.sweep.items()]


def _spread(job: BatchJob, batch: Batch, digests: Digests) -> Iterator[BatchJob]:
    """A job for each region and site. Sites vary fastest, so that workers reuse what they read."""
    for region in batch.regions or [""]:
        regional = replace(job, labels=job.labels | {"region": region}) if region else job
        try:
            regional = _in_region(regional, region) if region else regional
            regional = replace(regional, digest=digests.of(regional.scenario()))
            jobs = list(_by_site(regional, batch.sites)) if batch.sites else [regional]
            yield from [replace(one, key=job_key(one.scenario(), one.digest)) for one in jobs]
        except (InputError, OSError) as error:
            yield replace(regional, error=str(error))


def _in_region(job: BatchJob, region: str) -> BatchJob:
    """Files are narrowed to the region. A source without files, or with a region, downloads it."""
    if not (sources := sources_in(job.scenario())):
        raise InputError(f"{job.where}: this kind of scenario has no data to choose a region of")
    changes: Changes = {f"{key}.options.region": region for key in sources}
    changes |= {f"{key}.region": region for key, s in sources.items() if s.region or not s.files}
    return job.varied("region", region, changes)


def _by_site(job: BatchJob, wanted: Literal["all"] | tuple[str, ...]) -> Iterator[BatchJob]:
    held = {
        key: sites
        for key, source in sources_in(job.scenario()).items()
        if (sites := shared(source, job.digest).for_all_sites().load().sites)
    }
    if not held:
        raise InputError(
            f"{job.where}: its data names no sites; if each column is one, set "
            "data.options.series, and for a file for each site use batch.files"
        )
    named = itertools.chain(*held.values()) if wanted == "all" else wanted
    for site in dict.fromkeys(named):
        yield job.varied("site", site, {f"{key}.options.site": site for key in held})
