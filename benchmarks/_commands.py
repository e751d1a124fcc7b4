"""Running the `gridcast` command of some checkout, and what that costs in all its processes."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
_SAMPLE_SECONDS = 1.0


def gridcast(code: Path, *arguments: object) -> dict[str, float]:
    """Seconds on the clock and on the processors, and the most memory that it held at once."""
    command = [sys.executable, "-m", "pipelines", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(code)}
    used, began, peak_kb = _processor_seconds(), time.perf_counter(), 0
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, cwd=code, env=environment, stdout=log, stderr=log) as process,
    ):
        while process.poll() is None:
            peak_kb = max(peak_kb, sum(_kilobytes(process.pid)))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
        seconds = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"gridcast {arguments[0]} failed:\n{log.read()}")
    processor_seconds = _processor_seconds() - used
    return {"seconds": seconds, "cpu_seconds": processor_seconds, "gb": peak_kb * 1024 / 1e9}


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _kilobytes(process: int) -> Iterator[int]:
    """The memory of a process, and of each descendant. Pages that they share count once."""
    with suppress(OSError, IndexError):  # it has ended
        yield int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _kilobytes(int(child))
