"""How a report says which of a study's inputs are made up."""

from collections.abc import Mapping

from pipelines.reports.builder import Report


def add_synthetic(report: Report, is_synthetic: Mapping[str, bool], advice: str = "") -> None:
    """One synthetic input labels the page, the summary and every table. Beside real inputs, a
    warning names it."""
    names = [name for name, made_up in is_synthetic.items() if made_up]
    report.synthetic |= bool(names)
    report.summary["synthetic_inputs"] = names
    if 0 < len(names) < len(is_synthetic):
        report.warning(f"These inputs are synthetic: {', '.join(names)}. {advice}".strip())
