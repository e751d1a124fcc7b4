"""From a scenario's file to its service, on the last good settings if the file has a mistake."""

import os
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from feeders.errors import InputError
from pipelines.live.community import CommunityService
from pipelines.live.connection import Connection, Deployment
from pipelines.live.service import Service
from pipelines.live.settings import Live
from pipelines.live.sites import deployed_site, site_jobs
from pipelines.output import check_folder, staged
from pipelines.scenario.loading import folder_of, load_scenario, study_of
from pipelines.scenario.sections import load_section
from pipelines.studies.community.settings import CommunityScenario
from pipelines.terminal import describe_error

_FROM_ENVIRONMENT = {
    "live.soc": "GRIDCAST_SOC",
    "live.webhook": "GRIDCAST_WEBHOOK",
    "live.mqtt.url": "GRIDCAST_MQTT",
    "live.page.token": "GRIDCAST_PAGE_TOKEN",
}


@dataclass(frozen=True)
class ServedScenario:
    """A scenario's file or bundled name, with the command line's changes to it.

    Attributes:
        listeners: connections that outlive any one set of settings, as the status page does.
    """

    scenario: str | Path
    changes: Mapping[str, Any] = field(default_factory=dict)
    listeners: tuple[Connection, ...] = ()

    def open(self) -> Service:
        """The service that the file describes. Nothing is written or downloaded."""
        return self._service(self.scenario)

    def open_checked(self, now: pd.Timestamp, running: Service | None = None) -> Service:
        """As `open`, but checked; and if the file is at fault, on the last good settings.

        Those are in a copy beside the file, or failing that in the `running` service.
        """
        text = self.text()
        try:
            service = self.open()
            service.check(now)
        except Exception as error:
            note = f"the last good settings stand, since {describe_error(error)}"
            with suppress(InputError, OSError):
                if self._copy.read_bytes() != text:
                    service = self._service(self._copy, note)
                    service.check(now)
                    return service
            if running is None:
                raise
            return replace(running, notes=(note,))
        self._keep(text)
        return service

    def text(self) -> bytes | None:
        """What the file holds now; None for a bundled scenario, or a file that cannot be read."""
        try:
            return Path(self.scenario).read_bytes() if Path(self.scenario).is_file() else None
        except OSError:
            return None

    @property
    def _copy(self) -> Path:
        """Beside the file, so that its paths mean the same and its secrets go nowhere new."""
        return (path := Path(self.scenario).resolve()).with_name(f".{path.name}.last-good")

    def _keep(self, text: bytes | None) -> None:
        with suppress(InputError, OSError):  # the folder may be read-only
            if text and not (self._copy.exists() and self._copy.read_bytes() == text):
                with staged(self._copy) as draft:
                    draft.write_bytes(text)
                    shutil.copymode(self.scenario, draft)

    def _service(self, source: str | Path, *notes: str) -> Service:
        changes = {
            key: text for key, name in _FROM_ENVIRONMENT.items() if (text := os.getenv(name))
        }
        changes, name = changes | dict(self.changes), Path(self.scenario).stem
        scenario, live = load_scenario(source, changes), load_section(Live, "live", source, changes)
        if "out" not in live.model_fields_set:
            live = live.model_copy(update={"out": folder_of(source) / "live" / name})
        check_folder(live.out)
        deployment, feed = Deployment(name, live.out, live.timeout), None
        study = sys.modules[study_of(scenario.kind).run.__module__]
        if isinstance(scenario, CommunityScenario):
            connections = (*self.listeners, *live.connections(deployment))
            jobs = CommunityService(scenario, live, connections).jobs()
        elif hasattr(study, "jobs"):
            connections, jobs = self.listeners, study.jobs(scenario, live)
        else:
            deployed = deployed_site(scenario, live, name, self.listeners, notes)
            deployment, feed = deployed.deployment, deployed.feed
            connections, jobs = feed.connections, site_jobs(deployed)
        service = Service(deployment, live, tuple(jobs), connections, notes, feed)
        chosen = {service.job(job).name: schedule for job, schedule in live.schedules.items()}
        scheduled = (replace(job, schedule=chosen.get(job.name, job.schedule)) for job in jobs)
        return replace(service, jobs=tuple(scheduled))


def open_service(scenario: str | Path, changes: Mapping[str, Any] | None = None) -> Service:
    """Read a scenario for serving. Nothing is written or downloaded."""
    return ServedScenario(scenario, changes or {}).open()
