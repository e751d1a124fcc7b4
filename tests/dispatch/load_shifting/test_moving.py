import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dispatch.applications.load_shifting.assessing import shift_loads
from dispatch.applications.load_shifting.constraints import SCENARIOS, Limits, ShiftConstraints
from dispatch.applications.load_shifting.cycles import Cycle
from dispatch.applications.load_shifting.homes import MeteredHome
from dispatch.applications.load_shifting.moving import (
    FOLLOWED,
    MOVED,
    NO_REQUEST,
    NO_ROOM,
    NOT_ASKED,
    move_cycles,
)
from dispatch.applications.load_shifting.signals import ShiftSignal
from dispatch.model.tariffs import Flat, Wholesale
from feeders.errors import InputError

ZONE = "Australia/Sydney"
MONDAY = "2025-06-02"
KINDS = ["dishwasher", "washer", "dryer", "attended", "climate", "other"]


def series(spans, otherwise=0.0, first=MONDAY, days=3, step_min=15):
    """`spans` maps (from, to), in hours after the first midnight, to a value."""
    index = pd.date_range(first, periods=days * 1440 // step_min, freq=f"{step_min}min", tz=ZONE)
    values = pd.Series(otherwise, index)
    for (start, end), value in spans.items():
        values.iloc[round(start * 60 / step_min) : round(end * 60 / step_min)] = value
    return values


def home_of(cycles, other=None, step_min=15, **when):
    """Each cycle is (kind, hour, hours, kW)."""
    per_hour = 60 / step_min
    made = [
        Cycle(kind, kind, round(hour * per_hour), np.full(round(hours * per_hour), float(kw)))
        for kind, hour, hours, kw in cycles
    ]
    other_kw = series(other or {}, 0.3, step_min=step_min, **when)
    return MeteredHome("a", other_kw + MeteredHome("a", other_kw, made).cycles_kw(), made)


def moves_of(home, signal, applied=(), **constraints):
    limits = Limits(home, ShiftConstraints(**constraints), ZONE)
    return move_cycles(home, *signal.on(home.index), limits, applied)


def moved(cycles, levels, applied=(), other=None, notice=None, step_min=15, **when):
    """The hour and the outcome of each cycle."""
    home = home_of(cycles, other, step_min, **when)
    moves = moves_of(home, ShiftSignal(series(levels, **when), notice, ZONE), applied)
    return list(zip(moves.starts * home.hours, moves.outcomes, strict=True))


def test_a_cycle_leaves_a_reduction_for_the_first_of_the_strongest_increases():
    levels = {(8, 10): 2, (18, 20): -1, (21, 23): 1, (34, 38): 2}
    cycles = [("other", 18, 1, 1), ("washer", 12, 1, 1)]
    assert moved(cycles, levels) == [(12, NOT_ASKED), (34, MOVED)]


def test_the_level_that_counts_is_where_the_cycle_draws_its_power():
    home = MeteredHome("a", series({}, 3.0), [Cycle("w", "washer", 71, np.array([2, 0.1, 0.1]))])
    assert moves_of(home, ShiftSignal(series({(18, 20): -2, (22, 24): 2}))).outcomes == [NOT_ASKED]


def test_a_cycle_never_runs_past_the_end_of_the_data_or_into_a_gap():
    cycles = [("other", 66, 2, 1)]
    assert moved(cycles, {(66, 71.75): -1, (71.75, 72): 2}) == [(66, NO_REQUEST)]
    levels = {(66, 70): -1, (70, 72): 1}
    assert moved(cycles, levels) == [(70, MOVED)]
    assert moved(cycles, levels, other={(71, 71.25): np.nan}) == [(66, NO_ROOM)]


def test_one_machine_runs_one_cycle_at_a_time():
    cycles = [("washer", 17, 1, 1), ("washer", 19, 1, 1), ("washer", 34, 1, 1)]
    assert [hour for hour, _ in moved(cycles, {(17, 21): -2, (34, 40): 2})] == [35, 36, 34]


BINDING = {
    "C1": ("other", {(45, 47): 2}, None, 45),
    "C2": ("other", {(22, 23): 2}, {(21, 24): 2.5}, 22),
    "C3": ("attended", {(34, 36): 2}, None, 34),
    "C5": ("dishwasher", {(34, 36): 2}, None, 34),
    "C6": ("climate", {(22, 24): 2}, None, 22),
    "C7": ("other", {(26, 28): 2}, None, 26),
}


@pytest.mark.parametrize("constraint", BINDING)
def test_a_constraint_holds_a_cycle_that_all_the_others_let_go(constraint):
    kind, levels, other, hour = BINDING[constraint]
    case = [(kind, 19, 1, 2)], {(0, 72): -1} | levels
    assert moved(*case, SCENARIOS["S4"] - {constraint}, other) == [(hour, MOVED)]
    assert moved(*case, SCENARIOS["S4"], other) == [(19, constraint)]


def test_c2_bears_a_short_overload_but_not_a_long_one():
    def outcome(kw, minutes, other=None):
        levels = {(0, 72): -2, (30, 36): 2}
        cycles = [("other", 12, minutes / 60, kw)]
        return moved(cycles, levels, ["C2"], other, step_min=1)[0][1]

    assert [outcome(4.5, 2), outcome(4.5, 3)] == [MOVED, "C2"]
    assert [outcome(3.5, 182), outcome(3.5, 183)] == [MOVED, "C2"]
    assert outcome(14, 1) == "C2"
    assert [outcome(0.5, 30, {(20, 40): kw}) for kw in (2.5, 3.5)] == [MOVED, "C2"]


def test_c4_takes_the_dryer_along_or_holds_the_wash():
    cycles, asked = [("washer", 17, 1, 1), ("dryer", 19, 1, 2)], {(17, 18): -2, (34, 35): 2}
    assert moved(cycles, asked) == [(34, MOVED), (19, NOT_ASKED)]
    assert moved(cycles, asked, ["C4"]) == [(34, MOVED), (35, FOLLOWED)]
    blocked = {(17, 18): -2, (20, 72): -2, (34, 35): 1}
    assert moved(cycles, blocked, ["C4"]) == [(17, "C4"), (19, NOT_ASKED)]


def test_c4_keeps_a_dryer_within_three_hours_of_its_wash():
    cycles, levels = [("washer", 15, 1, 1), ("dryer", 17, 1, 2)], {(17, 19): -2, (34, 35): 2}
    assert moved(cycles, levels)[1] == (34, MOVED)
    assert moved(cycles, levels, ["C4"])[1] == (17, "C4")
    assert moved(cycles, levels | {(19, 21): 1}, ["C4"])[1] == (19, MOVED)


def test_c5_lets_the_dishes_finish_just_as_breakfast_begins():
    levels = {(19, 21): -2, (30, 34): 1, (34, 36): 2}
    assert moved([("dishwasher", 19, 1, 2)], levels, ["C5"]) == [(30, MOVED)]


def test_c6_cools_up_to_four_hours_ahead():
    levels = {(10, 14): 2, (14, 15): 1, (18, 20): -2}
    assert moved([("climate", 18, 1, 1)], levels, ["C6"]) == [(14, MOVED)]


@pytest.mark.parametrize(("first", "hour"), [("2025-10-04", 29), ("2025-04-05", 31)])
def test_c7_ends_at_six_on_the_wall_when_the_clocks_change(first, hour):
    levels = {(19, 21): -2, (24, 36): 2}
    assert moved([("other", 19, 1, 1)], levels, ["C7"], first=first) == [(hour, MOVED)]


def test_a_cycle_cannot_answer_a_signal_that_has_not_been_sent():
    cycles, levels = [("other", 11, 1, 1), ("washer", 12, 1, 1)], {(11, 13): -2, (26, 28): 2}
    assert moved(cycles, levels, notice="12h") == [(11, NO_REQUEST), (26, MOVED)]


def random_case(seed, first=MONDAY, step_min=15, kinds=KINDS, notice="12h"):
    luck = np.random.default_rng(seed)
    index = series({}, first=first, step_min=step_min).index
    cycles = []
    for kind in kinds:
        start = luck.integers(len(index) // 6)
        while (stop := start + luck.integers(1, 1 + 180 // step_min)) <= len(index):
            cycles.append(Cycle(kind, kind, int(start), luck.uniform(0.1, 2.2, stop - start)))
            start = stop + luck.integers(len(index) // 4)
    other_kw = pd.Series(luck.uniform(-0.5, 2, len(index)), index)
    meter_kw = other_kw + MeteredHome("a", other_kw, cycles).cycles_kw()
    meter_kw.iloc[luck.integers(len(index), size=2)] = np.nan
    level = pd.Series(luck.integers(-2, 3, 36).repeat(len(index) // 36), index)
    return MeteredHome("a", meter_kw, cycles), ShiftSignal(level, notice, ZONE)


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["2025-04-05", "2025-10-04", "2025-06-29", "2024-12-30"]),
    st.sampled_from([5, 15, 30]),
)
@example(0, "2025-04-05", 5)
@example(1, "2025-10-04", 5)
@example(2, "2024-12-30", 1)
def test_energy_is_conserved_over_midnights_months_and_clock_changes(seed, first, step_min):
    home, signal = random_case(seed, first, step_min)
    result = shift_loads([home], signal, Flat(buy_per_kwh=1, sell_per_kwh=1), timezone=ZONE)
    drawn_kwh = np.where(home.meter_kw.isna(), home.cycles_kw(), home.meter_kw).sum() * home.hours
    table = result.by()
    assert table.loc["S1", "shifted"] > 0
    assert table["bill"].to_numpy() == pytest.approx(drawn_kwh)  # a dollar a kWh
    assert result.total_kw.sum().to_numpy() * max(step_min, 15) / 60 == pytest.approx(drawn_kwh)
    assert set(table["cycles"]) == {len(home.cycles)}


def by_brute_force(home, signal, applied):
    """Every start tried in turn against the paper's wording, with no dryers."""
    local, cycles = list(home.index.tz_convert(ZONE)), home.cycles
    level, gaps = signal.level.to_numpy(), home.meter_kw.isna().to_numpy()
    starts = [cycle.start for cycle in cycles]

    def mean_level(cycle, start):
        return round(np.average(level[start : start + len(cycle)], weights=cycle.power_kw), 9)

    def trips(number, start):
        meter_kw = home.meter_after([*starts[:number], start, *starts[number + 1 :]])
        for limit_kw, most_min in (4.2, 2), (3.3, 182):
            spell = np.where(meter_kw > limit_kw, np.cumsum(meter_kw <= limit_kw), -1)
            mine = set(spell[start : start + len(cycles[number])]) - {-1}
            if any((spell == each).sum() * 15 > most_min for each in mine):
                return True
        return False

    def is_allowed(number, start):
        cycle = cycles[number]
        stop = start + len(cycle)
        times, waited = local[start:stop], local[cycle.start + 1 : stop]
        broken = {
            "C1": abs(start - cycle.start) > 96,
            "C3": cycle.kind == "attended" and any(8 <= t.hour < 17 for t in times),
            "C5": cycle.kind == "dishwasher"
            and any((t.hour, t.minute) in [(7, 0), (12, 30), (18, 0)] for t in waited),
            "C6": cycle.kind == "climate" and start > cycle.start,
            "C7": any(t.hour < 6 for t in times),
        }
        busy = any(
            other is not cycle
            and other.kind == cycle.kind
            and at < stop
            and start < at + len(other)
            for other, at in zip(cycles, starts, strict=True)
        )
        if busy or gaps[start:stop].any() or any(broken.get(name) for name in applied):
            return False
        return not ("C2" in applied and trips(number, start))

    earliest = [max(cycle.start - 16 * (cycle.kind == "climate"), 0) for cycle in cycles]
    for number in np.argsort(earliest, kind="stable"):
        cycle = cycles[number]
        if mean_level(cycle, cycle.start) <= -0.5:
            ranked = sorted(
                ((abs(at - cycle.start) - 1) // 96, -mean, abs(at - cycle.start), at)
                for at in range(earliest[number], len(local) - len(cycle) + 1)
                if (mean := mean_level(cycle, at)) >= 0.5
            )
            starts[number] = next((at for *_, at in ranked if is_allowed(number, at)), cycle.start)
    return starts


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_search_agrees_with_brute_force(scenario):
    for seed in range(3):
        home, signal = random_case(seed, kinds=KINDS[:2] + KINDS[3:], notice=None)
        starts = moves_of(home, signal, SCENARIOS[scenario]).starts
        assert list(starts) == by_brute_force(home, signal, SCENARIOS[scenario])


def test_dryers_keep_to_their_washes_and_to_the_meter_whatever_the_signal():
    followed = 0
    for seed in range(25):
        home, signal = random_case(seed, kinds=["washer", "dryer"])
        limits = Limits(home, ShiftConstraints(), ZONE)
        moves = moves_of(home, signal, SCENARIOS["S4"])
        for dryer, wash in limits.washes_dried(home.cycles).items():
            assert 0 <= moves.starts[dryer] - moves.starts[wash] - len(home.cycles[wash]) <= 12
        meter_kw = home.meter_after(moves.starts)
        for cycle, start, outcome in zip(home.cycles, moves.starts, moves.outcomes, strict=True):
            assert (start != cycle.start) == (outcome in (MOVED, FOLLOWED))
            assert start == cycle.start or meter_kw[start : start + len(cycle)].max() <= 4.2
        followed += moves.outcomes.count(FOLLOWED)
    assert followed


def test_rewriting_a_signal_not_yet_sent_changes_no_decision():
    for seed in range(5):
        home, signal = random_case(seed)
        third_day = signal.level.index >= signal.level.index[192]
        rewritten = ShiftSignal(signal.level.mask(third_day, -signal.level), "12h", ZONE)
        before, after = (moves_of(home, one, ["C1", "C2"]).starts for one in (signal, rewritten))
        decided = np.array([cycle.start < 144 for cycle in home.cycles])  # noon on the second day
        assert list(before[decided]) == list(after[decided])
        assert list(before) != list(after)


def test_the_indicators_and_the_saving_match_a_sum_by_hand():
    cycles = [("other", 18, 1, 2), ("washer", 12, 1, 1), ("attended", 43, 0.5, 1)]
    home = home_of(cycles, first="2025-06-30")
    level = series({(18, 19): -2, (26, 27): 2}, first="2025-06-30")
    spot = series({(18, 18.5): 1100, (26, 27): -50}, 100.0, "2025-06-30", step_min=5)
    result = shift_loads([home], ShiftSignal(level), Wholesale(), spot, timezone=ZONE)
    table = result.by()
    assert list(table["real_flexibility"]) == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3, 0])
    assert table.loc["S1", "energy_shift_kwh"] == pytest.approx(2 / 3 * 365.25 / 12)
    assert table.loc["S1", "saving"] == pytest.approx(2 * (0.6 + 0.05) * 1.1)
    months = result.by("month").loc["S1"]
    assert list(months.index) == ["2025-06", "2025-07"]
    assert list(months["shifted"]) == [1, 0]
    assert list(months["peak_shaving_kw"]) == pytest.approx([2, 0])
    assert list(months["peak_kw"]) == pytest.approx([1.3, 2.3])


def test_each_home_keeps_its_own_constraints_and_one_without_cycles_is_billed():
    first = home_of([("other", 19, 1, 1)])
    homes = [
        first,
        MeteredHome("b", first.meter_kw, first.cycles),
        MeteredHome("c", first.meter_kw, ()),
    ]
    signal = ShiftSignal(series({(19, 20): -1, (26, 28): 1}))
    own = {"b": ShiftConstraints(quiet=())}
    table = shift_loads(homes, signal, Flat(buy_per_kwh=1), None, own, ZONE).by("home").loc["S4"]
    assert table["shifted"].to_dict() == {"a": 0, "b": 1, "c": 0}
    assert table["bill"].to_numpy() == pytest.approx(0.3 * 72 + 1)


def test_a_missing_price_or_an_unknown_constraint_is_refused():
    home, signal = random_case(0)
    with pytest.raises(InputError, match="no spot price at 2025-06-04T00:00"):
        shift_loads([home], signal, Wholesale(), series({}, days=2))
    with pytest.raises(InputError, match="from C1 to C7"):
        shift_loads([home], signal, Flat(buy_per_kwh=1), scenarios={"mine": ["C8"]})
