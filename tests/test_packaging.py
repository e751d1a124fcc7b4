import importlib
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
LIBRARIES = ["feeders", "forecasting", "dispatch", "coordination"]


def test_importing_and_asking_for_help_load_nothing_heavy(tmp_path):
    code = (
        f"import sys, gridcast, {', '.join(LIBRARIES)}, pipelines.cli\n"
        "pipelines.cli.app(['--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'pandas', 'pydantic', 'prefect'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.endswith("[]\n"), done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", LIBRARIES)
def test_every_public_name_loads_and_is_documented(name):
    package = importlib.import_module(name)
    assert [public for public in package.__all__ if not getattr(package, public).__doc__] == []


def test_the_wheel_carries_every_file_that_the_code_reads(tmp_path):
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    sources = {name: name for name in (*LIBRARIES, "pipelines", "gridcast")} | {
        "data": "pipelines/data"
    }
    wanted = {
        f"{target}/{path.relative_to(ROOT / source).as_posix()}"
        for source, target in sources.items()
        for path in (ROOT / source).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert wanted - set(zipfile.ZipFile(wheel).namelist()) == set()
