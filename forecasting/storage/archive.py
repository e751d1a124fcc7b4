"""Saved state without pickle: a zip of one JSON document and the arrays that it points to."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from feeders.errors import InputError

LARGEST_UNPACKED_BYTES = 2**30
_DOCUMENT = "state.json"
_VALUES = "arrays.bin"
_ARRAY = "$array"


def save_archive(path: Path, kind: str, version: int, state: Mapping[str, Any]) -> None:
    """Atomically write nested dicts and lists of JSON values and numeric arrays."""
    values = io.BytesIO()

    def pointer(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"an archive cannot hold a {type(value).__name__}")
        offset = values.tell()
        values.write(value.tobytes())
        return {_ARRAY: [value.dtype.str, value.shape, offset]}

    document = json.dumps({"format": kind, "version": version, "state": state}, default=pointer)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_DOCUMENT, document, zipfile.ZIP_DEFLATED, 1)
                archive.writestr(_VALUES, values.getvalue())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_archive(path: Path, kind: str, version: int) -> dict[str, Any]:
    """The state in an archive of this kind, written at `version` or earlier."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED_BYTES:
                raise InputError(f"{path}: a {kind} file may unpack to 1 GiB at most")
            values = archive.read(_VALUES)
            document = json.loads(archive.read(_DOCUMENT), object_hook=lambda x: _array(x, values))
        if document["format"] != kind:
            raise InputError(f"{path}: holds a {document['format']}, not a {kind}")
        if document["version"] > version:
            raise InputError(
                f"{path}: written in format {document['version']} by a later Gridcast; "
                f"this one reads up to format {version}"
            )
        return dict(document["state"])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path}: not a {kind} file, or a damaged one") from None


def _array(node: dict[str, Any], values: bytes) -> object:
    if _ARRAY not in node:
        return node
    dtype, shape, offset = node[_ARRAY]
    return np.frombuffer(values, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
