"""The tools that make and check the manual. They are no part of the installed product."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
