"""What a report says of a study's inputs: which are made up, and what was assumed of the rest."""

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


def add_notes(report: Report, notes: list[str]) -> None:
    """What the readers had to say about the data."""
    report.summary["notes"] = notes
    if notes:
        report.section(
            "Notes on the data", " ".join(f"{n[0].upper()}{n[1:].rstrip('.')}." for n in notes)
        )
