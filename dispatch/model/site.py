"""A site: the devices behind one meter, its connection, and its tariff."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dispatch.model.appliances import Appliances
from dispatch.model.devices import PV, Battery, HeatPump, HeatStore
from dispatch.model.parameters import NonNegative, Parameters
from dispatch.model.physics import NO_STORE, StorePhysics
from dispatch.model.tariffs import SPOT, Tariff
from feeders.arrays import Floats


class SitePhysics(NamedTuple):
    """A site as plain numbers; an absent device has no size, and an absent limit is infinite."""

    battery: StorePhysics
    heat_store: StorePhysics
    heat_pump_kw: float
    cop: float
    import_limit_kw: float
    export_limit_kw: float
    curtailable: bool


def coupling_matrix(site: SitePhysics) -> Floats:
    """The matrix that gives the electric load and the heat delivered from the powers of the grid,
    the heat pump, the PV, the battery and the heat store."""
    return np.array([[1.0, -1.0, 1.0, -1.0, 0.0], [0.0, site.cop, 0.0, 0.0, -1.0]])


class SiteState(NamedTuple):
    """What carries over from one interval to the next.

    Attributes:
        peak_kw: the month's highest half hour so far under a demand charge.
        half_hour_kwh: the imports of the half hour in progress, under a demand charge.
        appliance_kwh: what each appliance has drawn for its job in hand. If it is empty, they are
            taken to have kept to their habits so far.
        other_peaks_kw: as `peak_kw`, for each demand charge after the first.
        block_kwh: what each stepped rate has counted in its billing cycle. If it is empty, the
            cycle is taken to have been typical so far.
    """

    battery_kwh: float = 0.0
    heat_kwh: float = 0.0
    peak_kw: float = 0.0
    half_hour_kwh: float = 0.0
    appliance_kwh: tuple[float, ...] = ()
    other_peaks_kw: tuple[float, ...] = ()
    block_kwh: tuple[float, ...] = ()

    def in_floats(self) -> SiteState:
        """Kernels are compiled for one type of number."""
        return SiteState(*map(_in_floats, self))


def _in_floats(value: Any) -> Any:
    return tuple(map(float, value)) if np.ndim(value) else float(value)


class Site(Parameters):
    """With only a battery given, this is a grid battery that trades at the spot price."""

    battery: Battery | None = None
    """The battery, if there is one."""
    pv: PV = PV()
    """How the PV can be controlled. Its output is a series of the data."""
    heat_pump: HeatPump | None = None
    """What meets the demand for heat."""
    heat_store: HeatStore | None = None
    """A tank or heat battery, which the heat pump fills."""
    appliances: Appliances = ()
    """Loads that can be moved, on top of the load in the data."""
    import_limit_kw: NonNegative | None = None
    """The most that the connection can supply."""
    export_limit_kw: NonNegative | None = None
    """The most that the connection may export."""
    tariff: Tariff = SPOT
    """How the meter is billed; by default, at the bare spot price."""

    @model_validator(mode="after")
    def _heat_has_a_source(self) -> Self:
        if self.heat_store and not self.heat_pump:
            raise ValueError("a heat_store needs a heat_pump to fill it")
        return self

    @property
    def initial_state(self) -> SiteState:
        battery, heat = (one.initial_kwh if one else 0.0 for one in (self.battery, self.heat_store))
        return SiteState(battery, heat)

    @property
    def has_one_store(self) -> bool:
        """The battery's charge is all that links one interval to the next."""
        return not (self.heat_store or self.appliances or self.tariff.has_demand_charge)

    @property
    def physics(self) -> SitePhysics:
        return SitePhysics(
            self.battery.physics if self.battery else NO_STORE,
            self.heat_store.physics if self.heat_store else NO_STORE,
            self.heat_pump.power_kw if self.heat_pump else 0.0,
            self.heat_pump.cop if self.heat_pump else 1.0,
            math.inf if self.import_limit_kw is None else self.import_limit_kw,
            math.inf if self.export_limit_kw is None else self.export_limit_kw,
            self.pv.curtailable,
        )
