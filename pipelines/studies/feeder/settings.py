"""The keys of a scenario of kind `feeder`."""

from typing import Annotated, Literal, TypeVar

import pandas as pd
from pydantic import ConfigDict, Field, field_validator

from coordination.feeder.day import Reach, Target
from coordination.feeder.dispatching import METHODS, Method
from coordination.feeder.model import THESIS_BATTERY, Curtailment, Feeder, Heating, draw_homes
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
    """`batteries` and `heat_pumps` are each a number to place at random, a list of homes, or each
    home's own device. `battery` and `heating` describe the first two."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    batteries: Count | tuple[str, ...] | dict[str, Battery] = 16
    battery: Battery = THESIS_BATTERY
    heat_pumps: Count | tuple[str, ...] | dict[str, Heating] = 16
    heating: Heating = Heating()
    curtailment: Curtailment = "on-off"


class Tightness(Section):
    """Factors on the bounds of each kind."""

    devices: Positive = 1.0
    congestion: NonNegative = 1.0
    market: NonNegative = 1.0


class FeederScenario(PeriodScenario):
    """Each day is dispatched on its own.

    Attributes:
        tree: the user's own, whose homes are the data's sites; by default the IEEE feeder.
        allocation: a seed for the devices' homes and, on the IEEE feeder, each home's profile.
    """

    kind: Literal["feeder"] = "feeder"
    data: DataSource = DataSource(synthetic_days=31)
    timezone: str | None = None
    step: Span = DAY / 24
    days: int = Field(3, ge=1, le=3660)
    tree: Tree | None = None
    devices: Devices = Devices()
    allocation: Count = 0
    tightness: Tightness = Tightness()
    target: Target | None = None
    tolerance_kw: NonNegative = 4.0
    widening_kw: NonNegative = 4.0
    forecast: Forecasts = Forecasts()
    methods: tuple[Method, ...] = Field(METHODS, min_length=1)
    reach: Reach = "24h"
    time_limit: Span = pd.Timedelta(seconds=5)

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
        ).tightened(**self.tightness.model_dump())
