"""The JSON of SolarEdge's monitoring API: a site's energy or power, or that of each meter."""

from typing import Any

from feeders.errors import InputError
from feeders.files.sheet import Row, Table, table_of

_REPORTS = ("energy", "power", "energyDetails", "powerDetails", "meterEnergyDetails")
_METERS = {"Production": "pv", "Consumption": "load", "Purchased": "import", "FeedIn": "export"}


def is_solaredge(document: Any) -> bool:
    return isinstance(document, dict) and any(
        isinstance(report := document.get(name), dict) and {"values", "meters"} & report.keys()
        for name in _REPORTS
    )


def solaredge_table(document: dict[str, Any], source: str) -> Table:
    """A row for each meter and time. Its lines count the values, and its times are the site's."""
    rows: list[Row] = []
    try:
        for name in filter(document.get, _REPORTS):
            report = document[name]
            for meter in report.get("meters") or [{"type": "Production", **report}]:
                kind = meter.get("type") or meter["meterType"]
                label = _METERS.get(kind, kind) + " lifetime" * (name == "meterEnergyDetails")
                for each in meter["values"]:
                    value = "" if each.get("value") is None else each["value"]
                    cells = each["date"], label, value, report.get("unit", "")
                    rows.append(Row(len(rows) + 1, list(map(str, cells))))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: not a whole SolarEdge response ({error!r})") from None
    if not rows:
        raise InputError(f"{source}: a SolarEdge response with no values")
    return table_of(source, ["local time", "series", "value", "unit"], rows)
