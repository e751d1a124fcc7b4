"""The Prefect flow behind `gridcast run`: each stage of a study is one task."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import P, T, run_study
from pipelines.terminal import notice


@flow(name="gridcast-run", persist_result=False)
def run_scenario(scenario: str, out: str, changes: dict[str, Any] | None = None) -> str:
    """Run a scenario, by path or bundled name, into the folder `out`; returns the report's path."""
    settings = load_scenario(scenario, changes)
    return str(run_study(study_of(settings.kind), settings, Path(out), _as_task))


def _as_task(step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    # Arguments and result go around Prefect, which would otherwise walk and hash every frame.
    results: list[T] = []

    @task(name=step.__name__, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        results.append(step(*args, **kwargs))

    notice(f"{step.__name__.replace('_', ' ').strip().capitalize()}...")
    run()
    return results[0]
