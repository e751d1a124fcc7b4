"""What a heading says, and what is assumed where it says nothing."""

import pytest

from feeders.formats.headings import split_unit
from tests.feeders.home_files import BOUGHT, DAY, FILES, LOAD, PV, columns
from tests.feeders.samples import kwh, noted


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("Active energy Wh (A)", ("Active energy (A)", "Wh")),
        ("kWh.first", ("first", "kWh")),
        ("Load [MW] - BZN|FR", ("Load - BZN|FR", "MW")),
        ("PV (W) east", ("PV east", "W")),
        ("ConsumptionKWh", ("Consumption", "kWh")),
        ("Price (c/kWh) with GST", ("Price with GST", "c/kWh")),
        *(
            (each, (each, ""))
            for each in ("Sun (W/m2)", "kWh per day", "Yield kWh/kWp", "perKwh", "Size kWp")
        ),
    ],
)
def test_a_unit_is_found_inside_a_heading(heading, expected):
    assert split_unit(heading) == expected


def test_an_assumed_unit_or_clock_is_noted_also_under_an_option(load):
    text = columns("time,north,south", LOAD, PV)
    dataset = load(text, columns={"load": "north"})
    assert noted(dataset, "north has no unit", "kW") and noted(dataset, "market time", "--timezone")
    assert not load(text, columns={"load": "north"}, unit="kW", timezone="market").notes


def test_a_heading_that_names_utc_stands_over_the_option(load):
    dataset = load(FILES["Shelly"][0], timezone="Australia/Sydney")
    assert dataset.series("import").index[0] == DAY[0] and noted(dataset, "--timezone is not used")


def test_a_guess_at_controlled_load_can_be_undone_or_made(load):
    text = FILES["columns of channels"][0]
    assert noted(load(text), "E2", "--column 'import=E1+E2'")
    assert "controlled-load" not in load(text, columns={"import": "E1+E2"})
    dataset = load(columns("time,E1,E2", BOUGHT, LOAD), columns={"controlled_load": "E2"})
    assert kwh(dataset, "controlled-load") == pytest.approx(LOAD.sum())
    assert kwh(dataset, "import") == pytest.approx((BOUGHT + LOAD).sum())
