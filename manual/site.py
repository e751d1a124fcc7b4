"""MkDocs hooks, which add to docs/ the README, the notebooks and the files that pages link to.

Links are written for the repository, so that the pages work as plain Markdown. The site has
docs/ at its root, so they are rewritten here, before MkDocs checks them.
"""

import posixpath
import re
from concurrent.futures import ThreadPoolExecutor

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from plotly.offline import get_plotlyjs

from manual import ROOT
from manual.notebooks import PLOTLY_SCRIPT, executed_page
from manual.reference.api import with_docstrings
from manual.reference.pages import write_pages

_RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_OUTSIDE_RESOURCE = re.compile(
    r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?((?:https?:)?//[^"'\s>]+)"""
)
_KERNELS = 2


def on_pre_build(config: MkDocsConfig) -> None:
    write_pages()


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(uri: str, content: str) -> None:
        files.append(File.generated(config, uri, content=content))

    add("index.md", (ROOT / "README.md").read_text("utf-8"))
    notebooks = sorted((ROOT / "notebooks").glob("*.ipynb"))
    linked = {
        target
        for page in files.documentation_pages()
        for target in linked_paths(page.content_string, page.src_uri)
        if site_uri(target) == target and (ROOT / target).is_file()
    }
    for target in linked | {f"notebooks/{path.name}" for path in notebooks}:
        files.append(File.generated(config, target, abs_src_path=str(ROOT / target)))
    add(f"notebooks/{PLOTLY_SCRIPT}", get_plotlyjs())
    with ThreadPoolExecutor(_KERNELS) as pool:
        for path, page in zip(notebooks, pool.map(executed_page, notebooks), strict=True):
            add(f"notebooks/{path.stem}.md", page)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    uri = page.file.src_uri
    if uri.startswith("notebooks/"):
        return markdown
    return relinked(with_docstrings(markdown) if uri == "reference/api.md" else markdown, uri)


def on_post_page(output: str, page: Page, config: MkDocsConfig) -> None:
    if outside := _OUTSIDE_RESOURCE.search(output):
        raise PluginError(f"{page.file.src_uri} would load {outside[1]}; keep a copy in docs/")


def linked_paths(markdown: str, uri: str) -> list[str]:
    """The paths in the repository that the site's page `uri` links to."""
    return [_resolved(link, uri) for link in _RELATIVE_LINK.findall(markdown)]


def relinked(markdown: str, uri: str) -> str:
    """The site's page `uri`, with each link leading to its target's place in the site."""

    def moved(link: re.Match[str]) -> str:
        return posixpath.relpath(site_uri(_resolved(link[0], uri)), posixpath.dirname(uri) or ".")

    return _RELATIVE_LINK.sub(moved, markdown)


def site_uri(path: str) -> str:
    """Where a file of the repository stands among the site's sources."""
    if path == "README.md":
        return "index.md"
    return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))


def _resolved(link: str, uri: str) -> str:
    folder = "" if uri == "index.md" else posixpath.dirname(f"docs/{uri}")
    return posixpath.normpath(posixpath.join(folder, link))
