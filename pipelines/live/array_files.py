"""Large arrays as files named for their content, so that an unchanged one is not written again."""

import hashlib
import io
import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from feeders.errors import InputError

_FILE = "$file"
_NAME = re.compile(r"[0-9a-f]{32}\.npy")
_SMALLEST_BYTES = 2048


class ArrayFiles:
    """A folder of arrays that belong to a nest of dictionaries and lists.

    Attributes:
        sound: files that were read whole a moment ago, and so need not be written.
        used: the files that this object has read or written.
    """

    def __init__(self, folder: Path, sound: Collection[str] = ()) -> None:
        self.folder, self.sound = folder, sound
        self.used: set[str] = set()

    def put(self, node: Any) -> Any:
        """The nest with a file's name in place of each large array."""
        if isinstance(node, dict):
            return {key: self.put(item) for key, item in node.items()}
        if isinstance(node, list | tuple):
            return [self.put(item) for item in node]
        if not isinstance(node, np.ndarray) or node.nbytes < _SMALLEST_BYTES:
            return node
        np.save(content := io.BytesIO(), node, allow_pickle=False)
        path = self.folder / _name_of(content.getvalue())
        if path.name not in {*self.sound, *self.used}:
            self.folder.mkdir(parents=True, exist_ok=True)
            with (draft := self.folder / ".next").open("wb") as file:
                file.write(content.getvalue())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        self.used.add(path.name)
        return {_FILE: path.name}

    def get(self, node: Any) -> Any:
        """The nest that `put` was given. Raises InputError if a file is missing or damaged."""
        if isinstance(node, list):
            return [self.get(item) for item in node]
        if not isinstance(node, dict):
            return node
        if _FILE not in node:
            return {key: self.get(item) for key, item in node.items()}
        name = str(node[_FILE])
        with suppress(OSError):
            content = (self.folder / name).read_bytes() if _NAME.fullmatch(name) else b""
            if _name_of(content) == name:
                self.used.add(name)
                return np.load(io.BytesIO(content), allow_pickle=False)
        raise InputError(f"{self.folder}: an array is missing or damaged")

    def remove_others(self) -> None:
        """Delete the unused files. The last state's stay, for a refit may be reading it."""
        for path in self.folder.glob("*.npy"):
            if path.name not in {*self.used, *self.sound} and _NAME.fullmatch(path.name):
                path.unlink(missing_ok=True)


def _name_of(content: bytes) -> str:
    return f"{hashlib.blake2b(content, digest_size=16).hexdigest()}.npy"
