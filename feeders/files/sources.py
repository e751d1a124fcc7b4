"""Opening files and archives, within limits."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from feeders.errors import InputError

MIB = 2**20
MAX_FILE_BYTES = 1_024 * MIB
MAX_UNPACKED_BYTES = 16_384 * MIB
MAX_RATIO = 200
"""Past FREE_BYTES, an archive may unpack to this many times its size. AEMO's reach about 20."""
FREE_BYTES = 64 * MIB
MAX_DEPTH = 4
MAX_MEMBERS = 100_000

_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)


class NotData(InputError):
    """A file that holds no series. It is an error if named, and passed over if merely found."""


@dataclass(frozen=True)
class Source:
    """A file's content. `named` says that the user asked for this very file."""

    name: str
    content: bytes
    named: bool


def is_clutter(name: str) -> bool:
    """Whether a relative path is one that systems and editors leave beside users' files."""
    parts = PurePosixPath(name).parts
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK") and b"xl/workbook." in content[-MIB:]


def open_file(path: Path, named: bool = True) -> Iterator[Source]:
    """The file at `path`, or every file packed in it."""
    try:
        content = b"" if (size := path.stat().st_size) > MAX_FILE_BYTES else _head_of(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // MIB:,} MiB a file")
    return open_bytes(str(path), content, named)


def open_bytes(name: str, content: bytes, named: bool = True) -> Iterator[Source]:
    """As `open_file`, for a file in memory."""
    return _Unpacker(name, len(content)).unpack(Source(name, content, named), 0)


def _head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read() if path.is_file() else _read_past(file, MAX_FILE_BYTES)


def _read_past(stream: IO[bytes], limit: int) -> bytes:
    """All of a stream, or enough to show that it is longer than `limit`."""
    content = io.BytesIO()
    while content.tell() <= limit and (chunk := stream.read(4 * MIB)):
        content.write(chunk)
    return content.getvalue()


class _Unpacker:
    """Unpacks one file against one budget, which all its nested archives share."""

    def __init__(self, name: str, size: int) -> None:
        self.name = name
        self.budget = self.left = min(MAX_UNPACKED_BYTES, max(FREE_BYTES, MAX_RATIO * size))
        self.members = 0

    def unpack(self, source: Source, depth: int) -> Iterator[Source]:
        try:
            for member in self._members(source):
                if member is source:
                    yield source
                elif depth == MAX_DEPTH:
                    raise InputError(f"{self.name}: archives nest more than {MAX_DEPTH} deep")
                else:
                    yield from self.unpack(member, depth + 1)
        except (*_DAMAGE, NotImplementedError) as error:
            raise InputError(f"{source.name}: a damaged or cut-off archive ({error})") from None

    def _members(self, source: Source) -> Iterator[Source]:
        content = source.content
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zipped(source)
        elif opener := next((f for sign, f in _STREAMS.items() if content.startswith(sign)), None):
            unpacked = _read_past(opener(io.BytesIO(content)), min(self.left, MAX_FILE_BYTES))
            self._spend([len(unpacked)])
            yield Source(source.name, unpacked, source.named)
        elif content[257:262] == b"ustar":
            yield from self._tarred(source)
        else:
            yield source

    def _zipped(self, source: Source) -> Iterator[Source]:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            # zipfile never returns more than a member's declared size.
            self._spend([member.file_size for member in archive.infolist()])
            if is_workbook(source.content):
                yield source
                return
            members = [m for m in archive.infolist() if not (m.is_dir() or is_clutter(m.filename))]
            for member in sorted(members, key=lambda member: member.filename):
                if member.flag_bits & 1:
                    raise InputError(f"{source.name}: protected by a password; unpack it first")
                with archive.open(member) as packed:
                    content = _read_past(packed, member.file_size)
                named = source.named and len(members) == 1
                yield Source(f"{source.name}:{member.filename}", content, named)

    def _tarred(self, source: Source) -> Iterator[Source]:
        with tarfile.open(fileobj=io.BytesIO(source.content)) as archive:
            for member in archive:
                self._spend([member.size])
                wanted = member.isfile() and not is_clutter(member.name)
                if wanted and (packed := archive.extractfile(member)):
                    yield Source(f"{source.name}:{member.name}", packed.read(), named=False)

    def _spend(self, sizes: list[int]) -> None:
        self.left -= sum(sizes)
        self.members += len(sizes)
        if self.members > MAX_MEMBERS:
            raise InputError(f"{self.name}: holds more than the limit of {MAX_MEMBERS:,} files")
        if self.left < 0 or max(sizes, default=0) > MAX_FILE_BYTES:
            limit = self.budget if self.left < 0 else MAX_FILE_BYTES
            raise InputError(
                f"{self.name}: unpacks to more than the limit of {limit // MIB:,} MiB for an "
                "archive of its size"
            )
