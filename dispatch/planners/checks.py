"""The check that every schedule passes before anyone sees it."""

import numpy as np

from dispatch.model.physics import StorePhysics, energy_after, power_range
from dispatch.model.site import SitePhysics, SiteState, coupling_matrix
from dispatch.planners.outlook import AVAILABLE, HEAT, HOURS, LOAD, PV_OUTPUT, Outlook, Plan
from feeders.arrays import Floats


class PhysicsError(RuntimeError):
    """A schedule that no equipment could follow."""


def check_schedule(site: SitePhysics, outlook: Outlook, state: SiteState, plan: Plan) -> None:
    """Raise `PhysicsError` at the first rule that `plan` breaks."""
    table = outlook.table
    powers_kw = plan.grid_kw, plan.heat_pump_kw, plan.pv_kw, plan.battery_kw, plan.heat_store_kw
    served_kw, delivered_kw = coupling_matrix(site) @ powers_kw
    if len(plan.appliance_kw):
        served_kw -= plan.appliance_kw.sum(axis=0)
    excess = {
        "the meter's balance": abs(served_kw - table[:, LOAD]),
        "the export limit": -plan.grid_kw - site.export_limit_kw,
        "the PV available": np.maximum(-plan.pv_kw, plan.pv_kw - table[:, PV_OUTPUT]),
        "the heat pump's rating": np.maximum(
            -plan.heat_pump_kw, plan.heat_pump_kw - site.heat_pump_kw
        ),
        "the heat balance": np.maximum(-delivered_kw, delivered_kw - table[:, HEAT]),
        "the battery's availability": abs(plan.battery_kw) * (table[:, AVAILABLE] == 0),
        "the battery's limits": store_excess(
            site.battery, state.battery_kwh, plan.battery_kw, plan.energy_kwh, table[:, HOURS]
        ),
        "the heat store's limits": store_excess(
            site.heat_store, state.heat_kwh, plan.heat_store_kw, plan.heat_kwh, table[:, HOURS]
        ),
    }
    tolerance = 1e-5 * max(1.0, site.battery.charge_kw, site.battery.capacity_kwh)
    for rule, amounts in excess.items():
        if (broken := ~(amounts <= tolerance)).any():
            step = int(broken.argmax())
            raise PhysicsError(f"step {step} of the schedule breaks {rule} by {amounts[step]:.6g}")


def store_excess(
    store: StorePhysics, start_kwh: float, power_kw: Floats, energy_kwh: Floats, hours: Floats
) -> Floats:
    """How far each step strays from a store's power range (kW) or energy balance (kWh)."""
    before_kwh = np.append(start_kwh, energy_kwh[:-1])
    least_kw, most_kw = power_range(store, before_kwh, hours)
    drift_kwh = abs(energy_after(store, before_kwh, power_kw, hours) - energy_kwh)
    return np.asarray(np.max([least_kw - power_kw, power_kw - most_kw, drift_kwh], axis=0))
