"""Writing the generated pages."""

from manual import DOCS
from manual.reference import api, commands, keys

_NOTICE = "*This page is generated from the code by `python -m manual reference`.*"


def write_pages() -> None:
    """A page that has not changed is left alone, or `mkdocs serve` would rebuild without end."""
    for name, module in {"api": api, "commands": commands, "scenario-keys": keys}.items():
        path, text = DOCS / "reference" / f"{name}.md", _marked(module.page())
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def _marked(page: str) -> str:
    title, _, rest = page.partition("\n")
    return f"{title}\n\n{_NOTICE}\n{rest}\n"
