import numpy as np
import pandas as pd
import pytest
from nemreader import NEMFile

from feeders import InputError, read
from tests.feeders.samples import at, channel, nem12, noted


def test_energy_becomes_power_and_channels_add_up(load):
    day = "20250101"
    dataset = load(
        nem12(
            channel("E1", {day: 0.5}),
            channel("E2", {day: 250}, minutes=15, unit="WH"),
            channel("B1", {day: list(range(48))}),
            channel("Q1", {day: 9}, unit="kVArh"),
        )
    )
    assert set(dataset.series("import")) == {2} and set(dataset.series("e2")) == {1}
    assert dataset.series("export")[at("2025-01-01T14:30")] == 58
    assert (dataset.unit("import"), dataset.unit("Q1")) == ("kW", "kvar")
    assert dataset.sites == ["4100000001"]


@pytest.mark.parametrize("tail", ["A,,,20250301120000", "A,,,", "A"])
def test_no_header_row_and_absent_last_fields_are_accepted(load, tail):
    text = channel("E1", {"20250101": 1}, tail=tail).replace(",30,\n", ",30\n")
    assert load(text).series("import").tolist() == [2] * 48


def test_a_row_that_breaks_the_headers_promise_is_refused_with_its_line(load):
    with pytest.raises(InputError, match=r"meter.csv, line 3: .* promises 96 .* this row has 288"):
        load(nem12(channel("E1", {"20250101": [1] * 288}, minutes=15)), "meter.csv")


def test_an_export_channel_that_starts_a_month_later_is_joined_on_time(load):
    days = pd.date_range("2025-01-01", "2025-02-01").strftime("%Y%m%d")
    dataset = load(nem12(channel("E1", dict.fromkeys(days, 1)), channel("B1", {"20250201": 2})))
    frame = dataset.frame(["import", "export"])
    assert frame["export"].first_valid_index() == at("2025-02-01") and frame["import"].notna().all()


def test_channels_in_separate_files_add_up_from_when_each_begins(write):
    general = write(nem12(channel("E1", {"20250101": 1, "20250102": 1})), "a.csv")
    controlled = write(nem12(channel("E2", {"20250102": 2})), "b.csv")
    assert read([general, controlled, general]).series("import").tolist() == [2] * 48 + [6] * 48


def test_null_readings_are_gaps_and_substitutes_are_reported(load):
    varied = (
        channel("E1", {"20250101": 0}, tail="V,,,,") + "400,1,4,N,,\n400,5,6,S14,,\n400,7,48,A,,\n"
    )
    dataset = load(nem12(varied))
    assert dataset.series("import").isna().tolist() == [True] * 4 + [False] * 44
    assert noted(dataset, "2 readings estimated")


def test_the_day_that_was_updated_last_stands(load):
    revised = channel("E1", {"20250101": 2}, tail="A,,,20250401000000,")
    assert set(load(nem12(revised, channel("E1", {"20250101": 1}))).series("import")) == {4}


def test_a_meter_that_changes_its_interval_keeps_its_power(load):
    dataset = load(nem12(channel("E1", {"20250101": 0.6}), channel("E1", {"20250102": 0.1}, 5)))
    np.testing.assert_allclose(dataset.series("import"), [1.2] * 96)


def test_one_of_several_meters_is_chosen_by_its_nmi(load):
    text = nem12(channel("E1", {"20250101": 1}), channel("E1", {"20250101": 2}, nmi="QB02"))
    assert set(load(text, site="qb02", columns={"load": "import"}).series("load")) == {4}
    with pytest.raises(InputError, match="4100000001, QB02; choose one with --site"):
        load(text).series("import")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nem12(channel("E1", {"20250230": 1})), "line 3: '20250230'"),
        (nem12(channel("E1", {"20250101": [1] * 47 + ["x"]})), "line 3: 'x' .* not a number"),
        (nem12(channel("E1", {"20250101": [1]}, minutes=0)), "line 2: the interval length"),
        (nem12(channel("E1", {"20250101": 1}, unit="")), "line 2: the unit of E1"),
        (nem12(channel("E1", {"20250101": 1}) + "400,1,49,A\n"), "line 4: intervals '1' to '49'"),
        (nem12("300,20250101,1,A\n"), "line 2: a 300 row with no 200 row"),
        (nem12(), "no 300 row"),
        ("100,NEM13,202501010000,A,B\n250,NMI,11,1,11\n", "NEM13 holds totals"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_real_files_agree_with_nemreader(reference):
    folder, compared = reference / "homes/nem12", 0
    for path in [*folder.glob("aemo_scenarios/*"), *folder.glob("examples/*")]:
        dataset = read(path)
        if path.name == "NEM12#Scenario10#ETSAMDP#NEMMCO.zip":  # a day wrapped over three lines
            assert dataset.series("B2")["2005-01-13"].notna().sum() == 48
            continue
        for nmi, channels in NEMFile(path, strict=False).nem_data().readings.items():
            for suffix in (suffix for suffix in channels if suffix[0] in "EB"):
                kwh = sum(
                    r.read_value / (1000 if r.uom.lower() == "wh" else 1) for r in channels[suffix]
                )
                power_kw = dataset.for_site(nmi).series(suffix, "5min")
                assert power_kw.sum() / 12 == pytest.approx(kwh), path.name
                assert power_kw.index[0].tz_localize(None) == min(
                    r.t_start for r in channels[suffix]
                )
                compared += 1
    assert compared > 100
