"""A feeder: its tree, the devices in its homes, and how closely it must follow its target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeVar

import numpy as np

from coordination.feeder.tree import Tree
from dispatch.model.devices import Battery, EnergyStore, HeatPump, HeatStore
from dispatch.model.parameters import NonNegative, Parameters
from dispatch.model.physics import StorePhysics
from dispatch.planners.proximal import fleet_of
from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.messages import show_names

Curtailment = Literal["on-off", "continuous"]
StoreT = TypeVar("StoreT", bound=EnergyStore)

# The thesis limits the cells to 4 kW, and our limits are at the terminals.
THESIS_BATTERY = Battery(
    power_kw=4 / 0.9, discharge_power_kw=3.6, capacity_kwh=10.8, efficiency=0.9
)
MARGIN_COST = 20.0


class Heating(Parameters):
    """A heat pump, and a building that stores heat and loses `heat_kw` of it steadily.

    The defaults are the thesis's in electric terms: 1.6 kW, 2 kWh of range and 0.36 kW of leakage.
    The pump draws its own power; the leakage in (8) acts on the stored heat alone.

    Attributes:
        pump: the heat pump.
        store: the building's range of temperature, as heat.
        heat_kw: the heat that the building loses.
    """

    pump: HeatPump = HeatPump(power_kw=1.6, cop=3.0)
    store: HeatStore = HeatStore(power_kw=4.8, capacity_kwh=6.0)
    heat_kw: NonNegative = 1.08

    @property
    def steady_kw(self) -> float:
        """The electric power that holds the temperature."""
        return self.heat_kw / self.pump.cop

    @property
    def physics(self) -> StorePhysics:
        """The heat store as the grid sees it: electric units, and power beyond `steady_kw`."""
        heat, cop = self.store.physics, self.pump.cop
        return heat._replace(
            capacity_kwh=heat.capacity_kwh / cop,
            reserve_kwh=heat.reserve_kwh / cop,
            charge_kw=min(heat.charge_kw / cop, self.pump.power_kw - self.steady_kw),
            discharge_kw=min(heat.discharge_kw / cop, self.steady_kw),
        )


class Stores(NamedTuple):
    """The batteries, then the heat stores, in electric units: one entry each.

    A store's home draws `steady_kw` plus the store's power.
    """

    physics: StorePhysics
    home: np.ndarray
    is_battery: np.ndarray
    steady_kw: Floats
    initial_kwh: Floats

    def loss_kw(self, power_kw: Floats) -> Floats:
        """What the batteries lose in conversion, (25); one row a store."""
        charging = (1 - self.physics.charge_efficiency) * self.is_battery
        discharging = (1 - 1 / self.physics.discharge_efficiency) * self.is_battery
        return np.asarray(
            np.where(power_kw > 0, charging[:, None], discharging[:, None]) * power_kw
        )


@dataclass(frozen=True, eq=False)
class Feeder:
    """A tree, and the devices of its homes by name.

    Attributes:
        tolerance_kw: how far the transformer's flow may stray from the target.
        widening_kw: the tolerance that a plan adds by its last step, rising evenly from none.
        limit_factor: scales every congestion limit.
        margin_cost: the kWh of loss that a plan accepts to avoid a kWh of violation that a forecast
            error would cause. With 0 it keeps no margins.
    """

    tree: Tree
    batteries: Mapping[str, Battery] = field(default_factory=dict)
    heating: Mapping[str, Heating] = field(default_factory=dict)
    curtailment: Curtailment = "on-off"
    tolerance_kw: float = 4.0
    widening_kw: float = 4.0
    limit_factor: float = 1.0
    margin_cost: float = MARGIN_COST

    def __post_init__(self) -> None:
        if unknown := sorted({*self.batteries, *self.heating} - {*self.tree.all_homes}):
            raise InputError(f"{show_names(unknown)} has a device, but is not a home of the tree")
        for store in (*self.batteries.values(), *(one.store for one in self.heating.values())):
            store.require_linear()
        for home, one in self.heating.items():
            if one.pump.power_kw < one.steady_kw:
                raise InputError(
                    f"the heat pump of {home} gives {one.pump.power_kw * one.pump.cop:g} kW, so it "
                    f"cannot replace a loss of {one.heat_kw:g} kW"
                )
        if self.curtailment not in ("on-off", "continuous"):
            raise InputError(f"curtailment is on-off or continuous, not {self.curtailment!r}")
        sizes = self.tolerance_kw, self.widening_kw, self.limit_factor, self.margin_cost
        if not all(0 <= size < np.inf for size in sizes):
            raise InputError(
                "the tolerance, its widening, the limit factor and margin_cost cannot be negative"
            )

    @classmethod
    def allocated(
        cls, tree: Tree, batteries: int = 16, heat_pumps: int = 16, seed: int = 0
    ) -> Self:
        """The thesis's devices, in homes drawn at random."""
        return cls(
            tree,
            dict.fromkeys(draw_homes(tree, batteries, "batteries", seed), THESIS_BATTERY),
            dict.fromkeys(draw_homes(tree, heat_pumps, "heat pumps", seed), Heating()),
        )

    def tightened(self, devices: float = 1.0, congestion: float = 1.0, market: float = 1.0) -> Self:
        """With the bounds of each kind scaled: the three gammas of (31) to (36)."""
        heating = {
            home: Heating(
                pump=HeatPump(power_kw=one.pump.power_kw * devices, cop=one.pump.cop),
                store=scaled_store(one.store, devices),
                heat_kw=one.heat_kw,
            )
            for home, one in self.heating.items()
        }
        return replace(
            self,
            batteries={home: scaled_store(one, devices) for home, one in self.batteries.items()},
            heating=heating,
            tolerance_kw=self.tolerance_kw * market,
            widening_kw=self.widening_kw * market,
            limit_factor=self.limit_factor * congestion,
        )

    @cached_property
    def below(self) -> Floats:
        return self.tree.below()

    @cached_property
    def devices(self) -> list[Battery | Heating]:
        """The device behind each of `stores`."""
        return [*self.batteries.values(), *self.heating.values()]

    @cached_property
    def stores(self) -> Stores:
        batteries, heating = list(self.batteries.values()), list(self.heating.values())
        homes = {name: number for number, name in enumerate(self.tree.all_homes)}
        return Stores(
            fleet_of([one.physics for one in batteries] + [one.physics for one in heating]),
            np.array([homes[name] for name in (*self.batteries, *self.heating)], int),
            np.arange(len(batteries) + len(heating)) < len(batteries),
            np.array([0.0] * len(batteries) + [one.steady_kw for one in heating]),
            np.array(
                [one.initial_kwh for one in batteries]
                + [one.store.initial_kwh / one.pump.cop for one in heating]
            ),
        )

    def bounds_kw(self, target_kw: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest flow over a day, one row a node: (13) and (16)."""
        market = target_kw - self.tolerance_kw, target_kw + self.tolerance_kw
        points = [point.bounds_kw(len(target_kw)) for point in self.tree.points]
        bounds = np.array([market, *points])
        bounds[1:] *= self.limit_factor
        return bounds[:, 0], bounds[:, 1]


def draw_homes(tree: Tree, count: int, what: str, seed: int) -> list[str]:
    """`count` of the tree's homes at random; each kind of device has a draw of its own."""
    homes = tree.all_homes
    if not 0 <= count <= len(homes):
        raise InputError(
            f"{count} {what} do not fit in {len(homes)} homes, at one a home; "
            f"set devices.{what.replace(' ', '_')}"
        )
    order = np.random.default_rng([seed, *what.encode()]).permutation(len(homes))
    return [homes[number] for number in sorted(order[:count])]


def scaled_store(store: StoreT, factor: float) -> StoreT:
    """With its power and capacity multiplied."""
    sizes = store.model_dump(include={"power_kw", "discharge_power_kw", "capacity_kwh"})
    return store.model_copy(update={key: size and size * factor for key, size in sizes.items()})
