"""Writing the generated pages."""

from manual import DOCS
from manual.reference import api, commands, keys

_NOTICE = "<!-- Generated from the code by `python -m manual reference`. Do not edit. -->"


def write_pages() -> None:
    """A page that has not changed is left alone, or `mkdocs serve` would rebuild without end."""
    for name, module in {"api": api, "commands": commands, "scenario-keys": keys}.items():
        path, text = DOCS / "reference" / f"{name}.md", f"{_NOTICE}\n\n{module.page()}\n"
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
