"""Four homes are forecast to draw a steady 1 kW, with errors that last, and then do not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from coordination import Commitment, Community, Homes, Recommitter, Reserve, Tomorrow, track
from coordination import plan_day_ahead as plan
from coordination.community.look_ahead import Refreshed
from coordination.community.operation import Operation
from coordination.predictions import Prediction
from dispatch.model.devices import Battery
from dispatch.model.tariffs import Flat
from feeders.errors import InputError

TIMES = pd.date_range("2025-01-01", periods=48, freq="h", tz="+10:00", unit="ns")
DAY = TIMES[:24]
LOSSLESS = Battery(power_kw=2, capacity_kwh=6, efficiency=1)
COMMUNITY = Community(list("abcd"), LOSSLESS, billing="S1", reserve=Reserve(coverage=0))
STEADY = Prediction(np.ones((4, 24)), np.zeros((4, 24)), np.ones((4, 24)), np.ones((24, 24)))


def drawing(load_kw):
    table = pd.DataFrame(dict.fromkeys("abcd", load_kw), TIMES)
    return Homes(table, table[[]])


def committed(community=COMMUNITY):
    return Commitment.of(plan(Tomorrow.of(community, DAY, STEADY)))


def test_a_lasting_error_is_spread_over_the_day_where_the_paper_lets_go_at_once():
    paper, rationed = (track(committed(), drawing(1.5), name) for name in ("paper", "coordinated"))
    # The batteries hold 12 of the 48 kWh that are missing, so the best flow is 5.5 kW all day.
    assert rationed.total_kw.to_numpy() == pytest.approx(5.5, abs=0.1)
    assert paper.total_kw.iloc[[0, -1]].to_numpy() == pytest.approx([4, 6], abs=0.1)
    assert rationed.deviation_kwh == pytest.approx(paper.deviation_kwh, abs=0.1)


def test_an_error_that_the_batteries_can_cover_is_covered_whole():
    assert track(committed(), drawing(1.1)).deviation_kwh == pytest.approx(0, abs=1e-3)


def test_the_forecast_is_refreshed_on_todays_ended_steps_alone():
    commitment, second = committed(), int(DAY[3].timestamp())
    errors = {second - 86_400: 9.0, second: 0.5, second + 3600: 9.0}
    refreshed = Refreshed(commitment, STEADY, errors, DAY[3])
    assert refreshed.error_kw == pytest.approx(0.5 / 1.05)
    assert refreshed.covariance == pytest.approx(1 - 1 / 1.05)


def test_batteries_of_any_size_move_together_and_an_unwilling_home_keeps_to_itself():
    large = Battery(power_kw=4, capacity_kwh=12, efficiency=1)
    batteries = {"a": LOSSLESS, "b": large, "d": LOSSLESS}
    settings = {"battery": batteries, "willingness": {"d": 0.0}, "tariff": Flat(buy_per_kwh=0.3)}
    commitment = committed(replace(COMMUNITY, **settings))
    day, alone = (track(commitment, drawing(1.1), name) for name in ("coordinated", "individual"))
    assert day.deviation_kwh < 1e-3 < alone.deviation_kwh
    assert day.meter_kw[3] == pytest.approx(alone.meter_kw[3])
    small_kwh, large_kwh, none_kwh, _ = commitment.start_kwh - day.energy_kwh[:, -1]
    assert (large_kwh, none_kwh) == pytest.approx((2 * small_kwh, 0), abs=0.05)


def test_a_new_commitment_is_kept_better_and_leaves_a_silent_home_its_own():
    commitment, recommitter = committed(), Recommitter(COMMUNITY, "6h")
    day = track(commitment, drawing(1.5), recommitter=recommitter)
    assert day.recommitted_kw[:6] == pytest.approx(day.committed_kw[:6])
    assert day.latest_deviation_kwh < day.deviation_kwh / 3
    renewed = recommitter.renewed(commitment, DAY[6], np.array([np.nan, 1, 1, 1]), {})
    assert renewed.schedules.meter_kw[0] == pytest.approx(commitment.schedules.meter_kw[0])
    assert renewed.schedules.energy_kwh[1:, [5, -1]] == pytest.approx(np.tile([1, 3], (3, 1)), 1e-3)
    with pytest.raises(InputError, match="holds no forecast"):
        recommitter.renewed(replace(commitment, prediction=None), DAY[6], np.ones(4), {})


def test_emptied_batteries_are_paid_for_or_carried_over():
    operation = Operation(COMMUNITY, drawing(1.5), dict.fromkeys(TIMES[::24], STEADY))
    first, second = operation.run("coordinated", "coordinated")
    assert second.gained_kwh == pytest.approx(-3)
    metered = first.plan.tomorrow.bills(first.tracking.meter_kw, first.tracking.battery_kw)
    assert first.bills == pytest.approx(metered + 3 * 0.22)
    _, carried = replace(operation, carry_over=True).run("coordinated", "coordinated")
    assert carried.plan.tomorrow.start_kwh == pytest.approx(0, abs=1e-6)
    assert carried.plan.total_kw.sum() == pytest.approx(96 + 12, abs=0.01)
