import pytest

from feeders.options import ReadOptions
from feeders.reading import read


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(write):
    """Read text or bytes as a file, with reader options."""
    return lambda content, name="data.csv", **options: read(
        write(content, name), ReadOptions(**options)
    )
