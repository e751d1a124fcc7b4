"""A scenario's input data: what identifies it, and reading it once for many sites."""

import hashlib
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from feeders.dataset import Dataset
from feeders.errors import InputError
from pipelines.scenario.loading import Model
from pipelines.scenario.sections import files_under
from pipelines.scenario.sources import DataSource

_DATASETS_KEPT = 2
_datasets: dict[str, Dataset] = {}
_reading = threading.Lock()  # a Dask worker may run jobs in threads


class SharedSource(DataSource):
    """A source whose files a process reads once, for as long as their `digest` stays the same."""

    digest: str = ""

    def load(self) -> Dataset:
        site, everyone = self.options.site, self.for_all_sites()
        key = everyone.model_dump_json()
        with _reading:
            whole = _datasets.pop(key, None) or DataSource.load(everyone)
            _datasets[key] = whole
            while len(_datasets) > _DATASETS_KEPT:
                del _datasets[next(iter(_datasets))]
        part = whole.copy()  # so that one site's gaps are not told of the next
        if not (self.files or self.region):
            return part
        part = part.for_region(self.options.region) if self.options.region else part
        return part if site is None else part.for_site(site)

    def for_all_sites(self) -> Self:
        return self.model_copy(update={"options": self.options.model_copy(update={"site": None})})

    def downloads(self) -> list[Path]:
        return self._downloaded([])


def shared(source: DataSource, digest: str) -> SharedSource:
    return SharedSource.model_construct(**dict(source)).model_copy(update={"digest": digest})


def with_shared_sources(section: Model, digest: str) -> Model:
    """A scenario in which every `DataSource` is a `SharedSource`."""
    changes = {
        name: shared(part, digest)
        if isinstance(part, DataSource)
        else with_shared_sources(part, digest)
        for name, part in section
        if any(isinstance(one, DataSource) for _, one in parts(part))
        and isinstance(part, BaseModel)
    }
    return section.model_copy(update=changes)


def parts(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A scenario and everything inside it, each with its dotted key."""
    yield key, value
    if isinstance(value, BaseModel | Mapping | list | tuple):
        inner = enumerate(value) if isinstance(value, list | tuple) else dict(value).items()
        for name, part in inner:
            yield from parts(part, f"{key}.{name}".lstrip("."))


def sources_in(scenario: BaseModel) -> dict[str, DataSource]:
    return {key: part for key, part in parts(scenario) if isinstance(part, DataSource)}


class Digests:
    """Hashes of the content of input files. Each is read, or downloaded, once."""

    def __init__(self) -> None:
        self._paths: dict[Path, str] = {}
        self._downloads: dict[object, list[Path] | InputError] = {}

    def of(self, scenario: BaseModel) -> str:
        paths = [part for _, part in parts(scenario) if isinstance(part, Path)]
        paths += [path for one in sources_in(scenario).values() for path in self._downloaded(one)]
        return hashlib.sha256(" ".join(map(self._of_path, paths)).encode()).hexdigest()

    def _of_path(self, path: Path) -> str:
        if path not in self._paths:
            digest = hashlib.sha256()
            for file in files_under([path]):
                with file.open("rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
                digest.update(bytes(file.relative_to(path)))
            self._paths[path] = digest.hexdigest()
        return self._paths[path]

    def _downloaded(self, source: DataSource) -> list[Path]:
        if (key := (source.region, source.start, source.end)) not in self._downloads:
            try:
                self._downloads[key] = shared(source, "").downloads()
            except InputError as error:
                self._downloads[key] = error
        if isinstance(found := self._downloads[key], InputError):
            raise found
        return found
