"""Downloaded files, kept so that they are not fetched again."""

import os
import re
import uuid
from pathlib import Path

import httpx


def cache_folder(chosen: str | os.PathLike[str] | None = None) -> Path:
    """The folder chosen, or else GRIDCAST_CACHE, or else `~/.cache/gridcast`."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gridcast")
    return Path(chosen or os.environ.get("GRIDCAST_CACHE") or usual).expanduser()


def cached_path(cache: Path, base_url: str, name: str) -> Path:
    """Where a site's file is kept. Sites are apart, so that a mirror never passes as another."""
    site = httpx.URL(base_url)
    folder = f"{site.netloc.decode()}{site.path.rstrip('/')}"
    return cache / "v1" / _file_name(folder) / _file_name(name)


def keep(path: Path, body: bytes) -> Path:
    """Put a file in the cache, whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(body)
            file.flush()
            os.fsync(file.fileno())
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _file_name(text: str) -> str:
    return re.sub(r"[^\w#.-]|^\.", "_", text)
