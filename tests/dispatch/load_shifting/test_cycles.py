import numpy as np
import pandas as pd
import pytest

from dispatch.applications.load_shifting.cycles import Detection, detect_cycles, kind_of
from dispatch.applications.load_shifting.homes import MeteredHome
from dispatch.applications.load_shifting.listed import with_cycles
from dispatch.applications.load_shifting.sample import sample_homes
from feeders.errors import InputError
from feeders.formats.load_shifting import read_cycles

OFF = (600, 0)


def spans(kind, *phases):
    """The cycles found in phases of (minutes, kW)."""
    minutes, power_kw = zip(*phases, strict=True)
    power_kw = np.repeat(np.array(power_kw, float), minutes)
    return [(c.start, c.stop) for c in detect_cycles("x", kind, power_kw, 1 / 60, Detection())]


def test_names_tell_the_kind():
    kinds = {
        "WashingMachine": "washer",
        "Washer Dryer": "washer",
        "dish_washer_2": "dishwasher",
        "sensor.tumble_dryer_power": "dryer",
        "Hair dryer": "fixed",
        "Hot water heat pump": "other",
        "Air-con (W)": "climate",
        "Iron": "attended",
        "Environment": None,
    }
    assert {name: kind_of(name) for name in kinds} == kinds


def test_known_cycles_are_found_again_under_standby_and_noise():
    home, luck = sample_homes(3, 30)[2], np.random.default_rng(0)
    plugs = pd.DataFrame(0.008, home.index, sorted({cycle.appliance for cycle in home.cycles}))
    plugs += luck.uniform(0, 0.002, plugs.shape)
    for name in plugs.columns:
        own = [cycle for cycle in home.cycles if cycle.appliance == name]
        plugs[name] += MeteredHome("a", home.meter_kw, own).cycles_kw()
    found = MeteredHome.detected("a", home.meter_kw, plugs.assign(kettle=plugs.iloc[:, 0]))
    assert len(home.cycles) > 30
    assert {(c.kind, c.start, c.stop) for c in found.cycles} == {
        (c.kind, c.start, c.stop) for c in home.cycles
    }
    assert found.cycles_kw() == pytest.approx(home.cycles_kw(), abs=0.006)


def test_a_pause_joins_a_dishwashers_phases_and_parts_two_washes():
    phases = OFF, (30, 1), (10, 0), (30, 1), OFF
    assert spans("dishwasher", *phases) == [(600, 670)]
    assert spans("washer", *phases) == [(600, 630), (640, 670)]


def test_a_last_drain_belongs_to_its_cycle_and_does_not_join_the_next():
    run = (60, 1), (28, 0), (2, 0.03)
    assert spans("dishwasher", OFF, *run, (30, 0), *run, OFF) == [(600, 690), (720, 810)]


def test_blips_steady_loads_and_cut_runs_are_no_cycles():
    assert spans("washer", OFF, (2, 0.2), OFF, (800, 1), OFF) == []
    assert spans("washer", (30, 1), OFF, (30, 1), (9, np.nan), (30, 1), OFF, (30, 1)) == []
    assert spans("washer", OFF) == spans("washer", (600, np.nan)) == []


def test_a_short_dropout_does_not_lose_a_cycle():
    assert spans("washer", OFF, (30, 1), (5, np.nan), (30, 1), OFF) == [(600, 665)]


def table(tmp_path, text):
    (path := tmp_path / "cycles.csv").write_text(text)
    return read_cycles(path)


def test_a_listed_cycle_keeps_its_energy_and_peak_between_the_steps(tmp_path):
    rows = table(
        tmp_path,
        "Appliance;Start;End;Energy (Wh);Peak (W)\n"
        "Dishwasher;2025-01-31 23:22;2025-02-01 00:53;1100;2000\n"
        "Kiln;2025-01-31 10:00;2025-01-31 11:00;500;\n"
        "Kiln;2025-03-01 10:00;2025-03-01 11:00;500;\n",
    )
    idle_kw = pd.Series(0.0, pd.date_range("2025-01-31", periods=576, freq="5min", tz="+10:00"))
    home = with_cycles(MeteredHome("a", idle_kw, ()), rows, {}, notes := [])
    kiln, dishes = home.cycles
    assert (kiln.kind, dishes.kind, dishes.start, dishes.stop) == ("other", "dishwasher", 280, 299)
    assert kiln.power_kw == pytest.approx(0.5)
    assert (dishes.power_kw.sum() / 12, dishes.power_kw.max()) == pytest.approx((1.1, 2))
    assert home.meter_kw.sum() / 12 == pytest.approx(1.6)
    assert "1 cycle left out" in notes[0] and "Kiln" in notes[1]


def test_a_listed_cycle_takes_its_shape_from_the_meter(tmp_path):
    rows = table(
        tmp_path, "appliance,start,duration_min,energy_kwh\nwasher,2025-01-01 00:15,45,0.6"
    )
    times = pd.date_range("2025-01-01", periods=5, freq="15min", tz="+10:00")
    load_kw = pd.Series([0.1, 0.2, 0.2, 2.6, 0.1], times)
    home = with_cycles(MeteredHome("a", load_kw, ()), rows, {}, [])
    assert home.cycles[0].power_kw == pytest.approx([0.16, 0.16, 2.08])
    assert list(home.meter_kw) == list(load_kw)


FAULTS = {
    "no length": ("washer,2025-01-02 10:00,0,1,,", "lasts from"),
    "no energy": ("washer,2025-01-02 10:00,60,-1,,", "above 0"),
    "watt hours": ("washer,2025-01-02 10:00,60,900,,", "give the units"),
    "low peak": ("washer,2025-01-02 10:00,60,2,1,", "peak power is too low"),
    "kind": ("washer,2025-01-02 10:00,60,1,,laundry", "kind must be"),
    "overlap": ("WASHER,2025-01-01 10:30,60,1,,", "still running"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_cycle_is_refused_with_its_line(tmp_path, fault):
    row, message = FAULTS[fault]
    head = "appliance,start,duration_min,energy_kwh,peak_kw,kind\nwasher,2025-01-01 10:00,60,1,,\n"
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        table(tmp_path, head + row)
