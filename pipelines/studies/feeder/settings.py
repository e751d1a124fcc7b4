"""The keys of a scenario of kind `feeder`."""

from typing import Annotated, Literal, TypeVar

import pandas as pd
from pydantic import ConfigDict, Field, field_validator

from coordination.feeder.day import Reach, Target
from coordination.feeder.dispatching import METHODS, Method
from coordination.feeder.model import (
    MARGIN_COST,
    THESIS_BATTERY,
    Curtailment,
    Feeder,
    Heating,
    draw_homes,
)
from coordination.feeder.tree import Tree, ieee_european_lv
from coordination.homes import DAY
from coordination.predictions import Forecasts
from dispatch.model.devices import Battery
from dispatch.model.parameters import NonNegative, Positive
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Section, Span

Count = Annotated[int, Field(ge=0)]
Device = TypeVar("Device", Battery, Heating)


class Devices(Section):
    """The homes' stores, and how their PV is curtailed."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    batteries: Count | tuple[str, ...] | dict[str, Battery] = 16
    """A number to place at random, a list of homes, or each home's own battery."""
    battery: Battery = THESIS_BATTERY
    """The battery of a home that has no other; by default the thesis's."""
    heat_pumps: Count | tuple[str, ...] | dict[str, Heating] = 16
    """A number to place at random, a list of homes, or each home's own heating."""
    heating: Heating = Heating()
    """The heating of a home that has no other; by default the thesis's."""
    curtailment: Curtailment = "on-off"
    """Whole roofs, or any share of one. `local-rules` always switches whole roofs."""


class Tightness(Section):
    """Factors on the bounds of each kind."""

    devices: Positive = 1.0
    """On the stores' power and capacity."""
    congestion: NonNegative = 1.0
    """On every congestion point's limits."""
    market: NonNegative = 1.0
    """On the tolerance and its widening."""


class FeederScenario(PeriodScenario):
    """A feeder follows a target within its limits. Each day is dispatched on its own."""

    kind: Literal["feeder"] = "feeder"
    data: DataSource = DataSource(synthetic_days=31)
    """A `load`, and optionally `pv`, for each site. Values without a unit are taken as kW."""
    timezone: str | None = None
    """The forecasters' calendar; by default market time."""
    step: Span = DAY / 24
    """How often the devices are dispatched."""
    days: int = Field(3, ge=1, le=3660)
    """The last days of the data, unless `start` or `end` is set. Days with a gap are left out."""
    tree: Tree | None = None
    """Your own, whose homes are the data's sites; by default the IEEE European LV feeder."""
    devices: Devices = Devices()
    """The homes' batteries and heat pumps."""
    allocation: Count = 0
    """A seed for the devices' homes and, on the IEEE feeder, each home's profile."""
    tightness: Tightness = Tightness()
    """Factors on the bounds, for sensitivity studies."""
    target: Target | None = None
    """The flow wanted at the transformer: kW, as one value or one a step; `recent-average`, of the
    28 days before, which is the default; or `monthly-average`, which sees the future and is the
    default with generated errors."""
    tolerance_kw: NonNegative = 4.0
    """How far the flow may stray from the target."""
    widening_kw: NonNegative = 4.0
    """The tolerance that a plan adds by its last step."""
    margin_cost: NonNegative = MARGIN_COST
    """The kWh of loss that a plan accepts to avoid a kWh of violation that a forecast error would
    cause. A higher one keeps more days feasible and curtails more; 0 keeps no margins."""
    forecast: Forecasts = Forecasts()
    """Where the predictions of load and PV come from."""
    methods: tuple[Method, ...] = Field(METHODS, min_length=1)
    """The methods to compare."""
    reach: Reach = "24h"
    """Each plan looks 24 hours ahead, or only to midnight."""
    time_limit: Span = pd.Timedelta(seconds=5)
    """For each central plan; 12 times as long with perfect information."""

    @field_validator("methods")
    @classmethod
    def _each_once(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        return tuple(dict.fromkeys(methods))

    def feeder(self) -> Feeder:
        tree, devices = self.tree or ieee_european_lv(), self.devices

        def placed(
            where: int | tuple[str, ...] | dict[str, Device], device: Device, what: str
        ) -> dict[str, Device]:
            if isinstance(where, int):
                return dict.fromkeys(draw_homes(tree, where, what, self.allocation), device)
            return where if isinstance(where, dict) else dict.fromkeys(where, device)

        return Feeder(
            tree,
            placed(devices.batteries, devices.battery, "batteries"),
            placed(devices.heat_pumps, devices.heating, "heat pumps"),
            devices.curtailment,
            self.tolerance_kw,
            self.widening_kw,
            margin_cost=self.margin_cost,
        ).tightened(**self.tightness.model_dump())
