"""Following a guide as its reader would: every block of code, in order, in an empty folder.

- `sh` blocks run in one shell, so variables and servers last from one block to the next.
- `python` blocks run as one program, like a notebook's cells, where the first of them stands.
- A block opened with `title="NAME"` is saved as that file.
- `<!-- not run: why -->` on the line before a block passes over it.
"""

import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from signal import SIGKILL

from manual import DOCS

FOLLOWED_ELSEWHERE = {"home-assistant": "make test-connections"}
"""Guides that need other services, and what follows them with those running."""

_BLOCK = re.compile(
    r'(?P<skip><!-- not run: [^>]+ -->\n+)?^```(?P<language>\w*)(?: title="(?P<file>[^"]+)")?\n'
    r"(?P<code>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)
_USUAL_PORTS = ("4200", "8786")  # Prefect's and Dask's, where the reader may have servers running
_LONGEST_SECONDS = 900


@dataclass(frozen=True)
class Followed:
    """How a guide ended, and all that it printed."""

    worked: bool
    output: str


def script_of(markdown: str) -> str:
    """A shell script that does what the page says, and stops at the first failure."""
    blocks = [block for block in _BLOCK.finditer(markdown) if not block["skip"]]
    cells = [block for block in blocks if block["language"] == "python" and not block["file"]]
    steps = []
    for block in blocks:
        if block["file"]:
            steps.append(f"printf %s {shlex.quote(block['code'])} > {shlex.quote(block['file'])}")
        elif block["language"] == "sh":
            steps.append(block["code"])
        elif block in cells[:1]:
            steps.append(f"python -c {shlex.quote(''.join(cell['code'] for cell in cells))}")
    return "\n".join(["set -euvo pipefail", *steps]) if steps else "echo Nothing to run; exit 1"


def follow(markdown: str) -> Followed:
    """Run a guide with this interpreter's `python` and `gridcast`, and stop what it started."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        (folder := Path(scratch, "work")).mkdir()
        shell = subprocess.Popen(
            ["bash", "-c", _on_free_ports(script_of(markdown))],
            cwd=folder,
            env=_environment(Path(scratch)),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            with suppress(subprocess.TimeoutExpired):
                shell.wait(_LONGEST_SECONDS)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, SIGKILL)
        log.seek(0)
        return Followed(shell.wait() == 0, log.read())


def follow_all(names: list[str]) -> bool:
    """Follow these pages, or else every guide and design.md, and say how each went."""
    worked = True
    pages = {path.stem: path for path in [*sorted(DOCS.glob("guides/*.md")), DOCS / "design.md"]}
    for name in names or pages:
        if name in FOLLOWED_ELSEWHERE:
            print(f"{name}: left to `{FOLLOWED_ELSEWHERE[name]}`")
            continue
        started = time.monotonic()
        guide = follow(pages[name].read_text("utf-8"))
        if names or not guide.worked:
            print(guide.output)
        verdict = "worked" if guide.worked else "FAILED"
        print(f"{name}: {verdict} in {time.monotonic() - started:.0f} s", flush=True)
        worked &= guide.worked
    return worked


def _environment(scratch: Path) -> dict[str, str]:
    """The caller's, without its Prefect server and settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return kept | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{kept['PATH']}",
        "PREFECT_HOME": str(scratch / "prefect"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "no_proxy": "127.0.0.1",
    }


def _on_free_ports(script: str) -> str:
    with ExitStack() as held:
        for port in _USUAL_PORTS:
            free = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            script = re.sub(rf"(?:(?<=:)|(?<=--port )){port}\b", str(free), script)
    return script
