"""A notebook, executed, as a page of the site."""

import re
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import plotly.io
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

PLOTLY_SCRIPT = "plotly.min.js"
"""The charts' script, which the site keeps beside the notebooks' pages."""

_CHART = "application/vnd.plotly.v1+json"


def executed_page(path: Path) -> str:
    """Markdown with every cell's output. A cell that fails raises its error."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if _CHART in output.get("data", {}):
                output.data = {"text/html": _drawn(output.data[_CHART])}
    markdown, _ = MarkdownExporter().from_notebook_node(notebook)
    markdown = re.sub(r"<table [^>]*>", "<table>", markdown)  # so the theme styles tables
    script = f'<script src="{PLOTLY_SCRIPT}"></script>'
    title, _, rest = markdown.partition("\n")
    return f"{title}\n\n[Download this notebook]({path.name}).\n\n{script}\n{rest}"


def _drawn(chart: dict[str, Any]) -> str:
    return str(
        plotly.io.to_html(
            chart,
            {"displaylogo": False, "showSendToCloud": False},
            include_plotlyjs=False,
            full_html=False,
            validate=False,
        )
    )
