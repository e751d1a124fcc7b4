"""Leaving out the lines of a log that a power cut, or a second writer, has torn."""

import re
from collections import Counter

from feeders.files.sheet import Sheet
from feeders.files.spelling import MISSING, is_date, is_number
from feeders.messages import Flag, Note, show_count

_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def without_padding(content: bytes) -> bytes:
    """A text file without the NUL bytes that a file system leaves where a write was lost."""
    return (
        content.replace(b"\0", b"")
        if re.match(rb"(\xef\xbb\xbf)?[\t-~]{5}", content) and content[:4] != b"PAR1"
        else content
    )


def without_torn_lines(sheet: Sheet, notes: list[str]) -> Sheet:
    """The sheet with a blank for each row unlike its fellows, and for a last line with no end."""
    lines, shapes = sheet.text.split(b"\n"), sheet.text.translate(_AS_ZEROS).split(b"\n")
    # Lines that differ only in their digits are of one kind, so few need looking at.
    kinds = {
        shape: _kinds(line, sheet.separator)
        for shape, line in dict(zip(shapes, lines, strict=True)).items()
    }
    dated = Counter(kinds[shape] for shape in shapes if "time" in kinds[shape])
    if not dated:
        return sheet
    usual = dated.most_common(1)[0][0]
    first = next(i for i, shape in enumerate(shapes) if "time" in kinds[shape])
    header = lines[first - 1] if first else None
    torn = [
        i
        for i in range(first, len(lines))
        if lines[i].strip()
        and lines[i] != header
        and (kinds[shapes[i]] != usual or i == len(lines) - 1)
    ]
    if not torn:
        return sheet
    more = (
        f", as {'is' if len(torn) == 2 else 'are'} {show_count(len(torn) - 1, 'later one')}"
        if torn[1:]
        else ""
    )
    text = f"{sheet.name}, line {torn[0] + 1}: a torn line, so it is left out{more}"
    notes.append(Note(text, Flag.TORN_LINE))
    for i in torn:
        lines[i] = b""
    return Sheet(sheet.name, b"\n".join(lines), sheet.separator)


def _kinds(line: bytes, separator: str) -> tuple[str, ...]:
    cells = (cell.strip(' "\r') for cell in line.decode().split(separator))
    return tuple(
        "number"
        if is_number(cell) or cell.lower() in MISSING
        else "time"
        if is_date(cell)
        else "text"
        for cell in cells
    )
