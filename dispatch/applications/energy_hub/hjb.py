"""The hub's value function over every pair of charges and all of a horizon, and its controls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dispatch.applications.energy_hub.scheme import step_back
from dispatch.model.parameters import Parameters
from dispatch.model.physics import StorePhysics, energy_after, power_range, wear_cost
from dispatch.model.site import Site, SitePhysics, coupling_matrix
from dispatch.planners.outlook import (
    BUY,
    HEAT,
    HOURS,
    LOAD,
    OVERLOAD_PER_KWH,
    PV_OUTPUT,
    SELL,
    UNMET_HEAT_PER_KWH,
    Outlook,
)
from feeders.arrays import Floats
from feeders.errors import InputError

MOST_VALUES = 250_000_000


class Mesh(Parameters):
    """How many charge levels and controls each store has. The defaults are the paper's."""

    charges: Annotated[int, Field(ge=2, le=1000)] = 100
    """The number of charge levels of each store."""
    controls: Annotated[int, Field(ge=3, le=1000)] = 100
    """The number of powers tried for each store."""


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The cost to go, (11).

    Attributes:
        hours: the time from the start at which each slice of `values` holds.
        values: by time, battery charge and heat charge; the charges are evenly spaced from each
            store's reserve to its capacity.
    """

    site: SitePhysics
    hours: Floats
    values: NDArray[np.float32]

    def cost_to_go(self, hours: float, battery_kwh: Floats, heat_kwh: Floats) -> Floats:
        """A table by battery charge and heat charge, linear between the nodes and the slices."""
        nodes = self.values.shape[1]
        time, late = _split(
            np.interp([hours], self.hours, np.arange(len(self.hours))), len(self.hours)
        )
        row, up = _split(_in_cells(self.site.battery, battery_kwh, nodes), nodes)
        column, right = _split(_in_cells(self.site.heat_store, heat_kwh, nodes), nodes)
        pair = self.values[time[0] : time[0] + 2, row.min() : row.max() + 2].astype(float)
        rows = pair[0] + late[0] * (pair[1] - pair[0])
        rows = rows[:, column] * (1 - right) + rows[:, column + 1] * right
        row -= row.min()
        return np.asarray(rows[row] * (1 - up[:, None]) + rows[row + 1] * up[:, None])

    def controls(
        self, hours: float, battery_kwh: float, heat_kwh: float, step: Floats, count: int = 41
    ) -> tuple[float, float]:
        """The best battery power and heat-store power in any state, for any row of an outlook.

        Neither need be what the forecast led to, which keeps the policy usable when it is wrong.
        """
        site, length = self.site, step[HOURS]
        least_kw, most_kw = np.clip(
            power_range(site.heat_store, heat_kwh, length), *_heat_range(site, step)
        )
        heat_kw = _controls(least_kw, most_kw, count)
        least_kw, most_kw = power_range(site.battery, battery_kwh, length)
        # The powers that hold the meter at zero are likely to be best, so they are tried too.
        idle_grid_kw, _ = flexible_powers(site, step, np.zeros(1), heat_kw)
        battery_kw = np.append(
            _controls(least_kw, most_kw, count), (-idle_grid_kw[:, 0]).clip(least_kw, most_kw)
        )
        total = running_costs(site, step, battery_kw, heat_kw).T + self.cost_to_go(
            hours + length,
            energy_after(site.battery, battery_kwh, battery_kw, length),
            energy_after(site.heat_store, heat_kwh, heat_kw, length),
        )
        battery, heat = np.unravel_index(total.argmin(), total.shape)
        return float(battery_kw[battery]), float(heat_kw[heat])


def check_hub(site: Site, steps: int, mesh: Mesh) -> None:
    """Refuse what the solver cannot take."""
    if site.battery is None or site.heat_store is None:
        raise InputError("an energy hub needs a battery, a heat_pump and a heat_store")
    if site.appliances:
        raise InputError("the energy hub cannot plan appliances; a home scenario can")
    if site.tariff.has_demand_charge:
        raise InputError("the energy hub's state has no room for a demand charge")
    if (size := (steps + 1) * mesh.charges**2) > MOST_VALUES:
        raise InputError(
            f"the value function would hold {size:,} values and may hold {MOST_VALUES:,}; "
            "use fewer charge levels or longer steps"
        )


def solve_hub(
    site: Site, outlook: Outlook, mesh: Mesh | None = None, final_per_kwh: float | None = None
) -> ValueFunction:
    """Solve the Hamilton-Jacobi-Bellman equation backward over steps of any lengths.

    Energy left in either store is worth `final_per_kwh`; by default, as in (20), the last step's
    buying price.
    """
    physics, mesh = site.physics, mesh or Mesh()
    check_hub(site, len(outlook), mesh)
    stores = physics.battery, physics.heat_store
    battery_kwh, heat_kwh = (
        np.linspace(s.reserve_kwh, s.capacity_kwh, mesh.charges) for s in stores
    )
    price = outlook.table[-1, BUY] if final_per_kwh is None else final_per_kwh
    values = np.empty((len(outlook) + 1, mesh.charges, mesh.charges), np.float32)
    values[-1] = later = -price * np.add.outer(battery_kwh, heat_kwh)
    battery_kw = _controls(-physics.battery.discharge_kw, physics.battery.charge_kw, mesh.controls)
    for index in range(len(outlook) - 1, -1, -1):
        step = outlook.table[index]
        heat_kw = _controls(*_heat_range(physics, step), mesh.controls)
        values[index] = later = step_back(
            later,
            running_costs(physics, step, battery_kw, heat_kw),
            _feet(physics.battery, battery_kwh, battery_kw, step[HOURS]),
            _feet(physics.heat_store, heat_kwh, heat_kw, step[HOURS]),
        )
    return ValueFunction(physics, np.append(0.0, outlook.hours.cumsum()), values)


def flexible_powers(
    site: SitePhysics, step: Floats, battery_kw: Floats, heat_kw: Floats
) -> tuple[Floats, Floats]:
    """The grid and heater powers that satisfy the coupling equation (15), by heat control and
    battery control. Heat beyond the heater's rating is left out of the loads."""
    coupling = coupling_matrix(site)
    flexible, others = np.linalg.inv(coupling[:, :2]), coupling[:, 2:]
    served_kw = np.minimum(step[HEAT], site.heat_pump_kw * site.cop - heat_kw)
    loads = np.array([np.full(len(heat_kw), step[LOAD]), served_kw])
    rest = loads - others[:, :1] * step[PV_OUTPUT] - others[:, 2:] * heat_kw
    per_battery_kw = flexible @ others[:, 1]
    grid, heater = (flexible @ rest)[..., None] - per_battery_kw[:, None, None] * battery_kw
    return grid, heater


def running_costs(site: SitePhysics, step: Floats, battery_kw: Floats, heat_kw: Floats) -> Floats:
    """Energy (18) and degradation (19) over a step, by heat control and battery control.

    The paper applies each store's efficiency in both (18) and (21); here it is in (21) alone.
    """
    grid_kw, heater_kw = flexible_powers(site, step, battery_kw, heat_kw)
    floor_kw = meter_floor_kw(site, step)
    grid_kw = np.clip(floor_kw, grid_kw, grid_kw + step[PV_OUTPUT])
    unmet_kw = step[HEAT] + heat_kw[:, None] - heater_kw[:, :1] * site.cop
    hourly = grid_kw * np.where(grid_kw > 0, step[BUY], step[SELL]) + unmet_kw * UNMET_HEAT_PER_KWH
    if np.isfinite(site.import_limit_kw) or np.isfinite(site.export_limit_kw):
        beyond_kw = np.maximum(grid_kw - site.import_limit_kw, -site.export_limit_kw - grid_kw)
        hourly += beyond_kw.clip(0) * OVERLOAD_PER_KWH
    heat_wear = wear_cost(site.heat_store, heat_kw, step[HOURS])[:, None]
    return np.asarray(
        hourly * step[HOURS] + wear_cost(site.battery, battery_kw, step[HOURS]) + heat_wear
    )


def meter_floor_kw(site: SitePhysics, step: Floats) -> float:
    """The reading below which PV is curtailed."""
    return 0.0 if site.curtailable and step[SELL] < 0 else -site.export_limit_kw


def _heat_range(site: SitePhysics, step: Floats) -> tuple[float, float]:
    """The store gives no more than is wanted, and takes no more than the heater can spare."""
    spare_kw = max(site.heat_pump_kw * site.cop - step[HEAT], 0.0)
    return -min(site.heat_store.discharge_kw, step[HEAT]), min(site.heat_store.charge_kw, spare_kw)


def _controls(least_kw: float, most_kw: float, count: int) -> Floats:
    """Rising powers that include both ends and zero."""
    if least_kw == most_kw:
        return np.zeros(1)
    below = round((count - 1) * least_kw / (least_kw - most_kw))
    below = min(max(below, int(least_kw < 0)), count - 1 - int(most_kw > 0))
    places = np.arange(-below, count - below)
    return np.asarray(
        places * np.where(places < 0, -least_kw / max(below, 1), most_kw / max(places[-1], 1))
    )


def _feet(store: StorePhysics, nodes_kwh: Floats, powers_kw: Floats, hours: float) -> Floats:
    """Where (21) takes each node under each control, in cells."""
    return _in_cells(
        store, energy_after(store, nodes_kwh[:, None], powers_kw, hours), len(nodes_kwh)
    )


def _in_cells(store: StorePhysics, energy_kwh: Floats, nodes: int) -> Floats:
    cell_kwh = (store.capacity_kwh - store.reserve_kwh) / (nodes - 1)
    return np.asarray((energy_kwh - store.reserve_kwh) / cell_kwh)


def _split(cells: Floats, nodes: int) -> tuple[NDArray[np.int64], Floats]:
    """The cell of each position, and how far into it. Off the mesh, the nearest cell extends."""
    cell = np.minimum(np.maximum(cells, 0), nodes - 2).astype(np.int64)
    return cell, cells - cell
