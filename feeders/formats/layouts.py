"""The layouts in which retailers, inverters and markets export their data.

A layout says only what its file leaves unsaid. To add one, add an entry to `LAYOUTS`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from feeders.files.sheet import Table
from feeders.formats.headings import split_unit, words_of


@dataclass(frozen=True, eq=False)
class FileLayout:
    """What is known about one maker's files.

    Patterns must match the whole of a name, written as lower-case words without its unit.

    Attributes:
        headings: patterns for the columns by which the layout is known.
        unit: the unit of the values, where the file states none.
        series: the series of the columns, or of the kinds of row, that match each pattern. Those
            that match one pattern are added up, and the first pattern for a series stands.
            `-battery` reverses the sign, and an empty name leaves the column as it is.
        value: the column of readings, where each row is of one channel.
        channel: the column that names a row's channel.
        kind: the column that says what a row's channel measures.
        price: a column of the price of that channel's energy, in c/kWh.
        interval_ends: the column of times to use, if they end intervals on a clock that is known.
        counters: a pattern for the columns that are running totals; in a layout, no other is.
        keep: a pattern for the cells of a column, whose other rows are left out.
        repeats: whether rows that repeat a channel and time are of further registers.
        day_first: whether dates give the day before the month.
        at_meter: whether the file sees only the meter, so that "generation" is what was exported.
        always_net: whether consumption is `import` even in a file with no exports.
    """

    name: str = ""
    headings: tuple[str, ...] = ()
    unit: str = ""
    series: Mapping[str, str] = field(default_factory=dict)
    value: str = ""
    channel: str = ""
    kind: str = ""
    price: str = ""
    interval_ends: str = ""
    counters: str = ""
    keep: Mapping[str, str] = field(default_factory=dict)
    repeats: bool = False
    day_first: bool = False
    at_meter: bool = False
    always_net: bool = False

    def match(self, label: str) -> tuple[int, str] | None:
        """The place in `series` of the first pattern that a name matches, and its series."""
        words = words_of(label)
        found = (each for each in enumerate(self.series.items()) if re.fullmatch(each[1][0], words))
        return next(((place, series) for place, (_, series) in found), None)

    def applied_to(self, table: Table) -> Table:
        """The table without the rows that the layout leaves out."""
        for name, pattern in self.keep.items():
            if (column := table.find(name)) is not None:
                cells = table.distinct(column)[0]
                kept = [cell for cell in cells if re.fullmatch(pattern, words_of(cell))]
                table = table.only(table.where(column, *kept)) if kept else table
        return replace(table, day_first=table.day_first or self.day_first)


PLAIN = FileLayout()

AMBER_CHANNELS = {"general": "import", "feed in": "export", "controlled.*": "controlled-load"}

LAYOUTS = (
    FileLayout(
        "AGL",
        ("profile ?read ?value", "rate ?type ?description"),
        unit="kWh",
        series={
            ".*(solar|export|feed ?in|generation).*": "export",
            r".*controlled.*|cl ?\d?": "controlled-load",
            ".*": "import",
        },
        value="ProfileReadValue",
        channel="RegisterCode",
        kind="RateTypeDescription",
        day_first=True,
    ),
    FileLayout(
        "Origin",
        ("usage type", "amount used"),
        unit="kWh",
        value="Amount Used",
        channel="Usage Type",
        repeats=True,
        day_first=True,
        at_meter=True,
    ),
    FileLayout(
        "OVO",
        ("read ?consumption", "solar ?flag"),
        unit="kWh",
        series={"true|1|yes|y": "export", ".*": "import"},
        value="ReadConsumption",
        channel="Register",
        kind="SolarFlag",
        day_first=True,
    ),
    FileLayout(
        "Amber",
        ("nem time", "channel type", "usage"),
        unit="kWh",
        series=AMBER_CHANNELS,
        value="Usage",
        channel="Channel Identifier",
        kind="Channel Type",
        price="Price",
        interval_ends="NEM Time",
        day_first=True,
    ),
    FileLayout(
        "the Tesla app",
        ("home", "(from )?powerwall"),
        series={"home|vehicle": "load", "powerwall": "-battery", "grid": "grid"},
    ),
    FileLayout(
        "Tesla's API",
        ("timestamp", "solar power", "battery power", "grid power"),
        unit="W",
        series={"battery power": "-battery", "grid power": "grid"},
    ),
    FileLayout(
        "Sungrow",
        (".*total dc power",),
        series={".*total dc power": "pv", ".*(total )?load power": "load"}
        | {".*purchased power": "import", ".*export power": "export"}
        | {".*battery charging power": "battery-charge"}
        | {".*battery discharging power": "battery-discharge"},
    ),
    FileLayout(
        "SMA",
        ("metering (grid ms )?tot (wh)? ?out|grid ms tot w.*",),
        series={
            "grid ms tot w( avg)?": "pv",
            "metering tot wh out": "pv",
            "metering grid ms tot wh in": "import",
            "metering grid ms tot wh out": "export",
            "tot val tot csmp": "load",
            ".*": "",
        },
        counters="metering .*wh.*|tot val .*",
        day_first=True,
    ),
    FileLayout(
        "Shelly EM",
        ("date time.*", "active energy( [abc])?"),
        unit="Wh",
        series={"active energy( [abc])?": "import", "returned energy( [abc])?": "export"},
    ),
    FileLayout(
        "Shelly Pro",
        ("timestamp", "(a )?total act energy"),
        unit="Wh",
        series={"([abc] )?total act energy": "import", "([abc] )?total act ret energy": "export"},
    ),
    FileLayout(
        "Home Assistant's energy download",
        ("entity id", "type", "unit", "time", "value"),
        series={
            "grid consumption": "import",
            "grid return": "export",
            "solar production": "pv",
            "battery in": "battery-charge",
            "battery out": "battery-discharge",
            "calculated total consumption": "load",
            ".*": "",
        },
        value="value",
        channel="entity_id",
        kind="type",
    ),
    FileLayout(
        "ENTSO-E",
        ("mtu.*|time (cet cest|utc)", ".*(day ahead|actual total load).*"),
        series={"day ahead price.*": "price", "actual total load.*": "demand", ".*": ""},
        keep={"Sequence": "without sequence|(sequence )*1"},
        day_first=True,
    ),
    FileLayout(
        "OpenNEM",
        ("date", "solar (rooftop|utility)"),
        series={"solar rooftop": "rooftop-pv", "(volume weighted )?price": "price", ".*": ""},
        day_first=True,
    ),
)


def layout_of(table: Table) -> FileLayout:
    """The known layout that a table is in, if any. A file with an NMI is a meter's."""
    names = {words_of(split_unit(name)[0]) for name in table.names[:200]}
    known = (
        layout
        for layout in LAYOUTS
        if all(any(re.fullmatch(heading, name) for name in names) for heading in layout.headings)
    )
    layout = next(known, PLAIN)
    return replace(layout, at_meter=True) if "nmi" in names else layout
