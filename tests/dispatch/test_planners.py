import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatch.devices import PV, Battery
from dispatch.outlook import OVERLOAD_PER_KWH, SHORTFALL_PER_KWH, Ending, Outlook
from dispatch.planning import plan
from dispatch.site import Site


def random_case(seed):
    """A small site with every feature that the kernel handles, and prices of any sign and order."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 14)

    def sometimes(value, otherwise):
        return value if rng.random() < 0.5 else otherwise

    reserve = sometimes(0.2, 0.0)
    site = Site(
        battery=Battery(
            power_kw=rng.uniform(1, 6),
            discharge_power_kw=sometimes(rng.uniform(1, 6), None),
            capacity_kwh=rng.uniform(1, 12),
            charge_efficiency=sometimes(rng.uniform(0.7, 1), 1.0),
            discharge_efficiency=sometimes(rng.uniform(0.7, 1), 1.0),
            self_discharge_per_day=sometimes(0.4, 0.0),
            wear_cost_per_kwh=sometimes(0.04, 0.0),
            reserve_soc=reserve,
            initial_soc=rng.uniform(reserve, 1),
        ),
        pv=PV(curtailable=sometimes(True, False)),
        import_limit_kw=sometimes(rng.uniform(1, 5), None),
        export_limit_kw=sometimes(sometimes(rng.uniform(0, 4), 0.0), None),
    )
    buy = rng.normal(sometimes(0.1, -0.1), 0.3, steps).round(sometimes(1, 4))
    outlook = Outlook.of(
        hours=sometimes(np.sort(rng.choice([0.25, 0.5, 2.0], steps)), 0.5),
        buy_per_kwh=buy,
        sell_per_kwh=sometimes(buy + rng.normal(-0.05, 0.3, steps), buy),
        load_kw=sometimes(rng.uniform(0, 4, steps), 0.0),
        pv_kw=sometimes(rng.uniform(0, 6, steps), 0.0),
        available=sometimes(rng.random(steps) > 0.2, 1.0),
    )
    ending = Ending(sometimes(0.15, 0.0), sometimes(site.battery.capacity_kwh * 0.7, 0.0))
    return site, outlook, ending


def objective(site, schedule, ending):
    overload_kwh = np.maximum(schedule.grid_kw - site.physics.import_limit_kw, 0) @ schedule.hours
    return (
        schedule.cost
        + overload_kwh * OVERLOAD_PER_KWH
        + schedule.shortfall_kwh * SHORTFALL_PER_KWH
        - schedule.energy_kwh[-1] * ending.worth_per_kwh
    )


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_kernel_agrees_with_highs(seed):
    site, outlook, ending = random_case(seed)
    by_value = plan(site, outlook, ending=ending, planner="value")
    by_programme = plan(site, outlook, ending=ending, planner="programme")
    assert by_programme.optimal
    assert objective(site, by_value, ending) == pytest.approx(
        objective(site, by_programme, ending), rel=1e-5, abs=1e-4
    )
