"""The keys of a scenario of kind `microgrids`."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, PositiveInt

from coordination.grid.model import Grid
from coordination.microgrids.balancing import Method
from coordination.microgrids.day_ahead import Equipment
from coordination.microgrids.district import MicrogridNetwork
from coordination.microgrids.trading import Preferences
from dispatch.model.parameters import Share
from dispatch.model.tariffs import Flat, Tariff
from feeders.errors import InputError
from feeders.messages import show_names
from pipelines.scenario.grids import GridSource
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Section, Span

_MINUTE = pd.Timedelta(minutes=1)


class Planning(Section):
    """The day-ahead plan, made at midnight on the mean load and on `pv_quantile` of the PV."""

    slot: Span = 15 * _MINUTE
    """The plan's interval: up to an hour, and a whole part of a day."""
    model: str = "profile"
    """The forecaster of each microgrid's load and PV, and of a wholesale price."""
    pv_quantile: Annotated[float, Field(gt=0, lt=1)] = 0.25
    """A low one trades curtailment for a flat exchange, since only a surplus can be shed."""


class TradeSettings(Section):
    """Costs from 0 to 1 on trades between microgrids, which go by the names of their buses."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    distance: Share = Field(0.0, description="The cost between the two farthest apart.")
    pairs: tuple[tuple[str, str, Share], ...] = Field((), description="Replaces that for a pair.")
    reluctance: dict[str, Share] = Field({}, description="To lend its own flexibility.")

    def preferences(self, grid: Grid, district: MicrogridNetwork) -> Preferences | None:
        if not (self.distance or self.pairs or self.reluctance):
            return None
        names = district.meters.names
        named = [*self.reluctance, *(name for *pair, _ in self.pairs for name in pair)]
        if unknown := [name for name in named if name not in names]:
            raise InputError(f"trading: there is no microgrid at bus {show_names(unknown)}")
        distance_km = grid.distances_km(district.buses)
        cost = self.distance * distance_km / max(distance_km.max(), 1e-9)
        for one, other, amount in self.pairs:
            pair = [names.index(one), names.index(other)]
            cost[pair, pair[::-1]] = amount
        return Preferences(cost, np.array([self.reluctance.get(name, 0.0) for name in names]))


class BalancingSettings(Section):
    """Real-time control. The report is about the first of `methods`, and compares the others."""

    slice: Span = _MINUTE / 4
    """How often control acts: 1s to 60s."""
    methods: Annotated[tuple[Method, ...], Field(min_length=1)] = ("spread", "paper", "naive")
    """`spread` is ours, `paper` the paper's, `naive` no control, and `offline` the bound."""
    rating_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The part of each rating that real power may use."""
    synthetic_swings: bool = True
    """Add generated swings that keep each slot's metered energy. Results are labelled synthetic."""
    verify_ac: bool = False
    """Check every slice with an AC power flow."""
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 0.95
    """Of the loads, in that check."""


class MicrogridsScenario(PeriodScenario):
    """`start` and `end` lie in one day; by default they are 11:00 and 13:00 of the last."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    kind: Literal["microgrids"] = "microgrids"
    grid: GridSource = GridSource(name="town")
    """The grid that joins the microgrids."""
    data: DataSource = DataSource(synthetic_days=35)
    """Homes' load and PV. Each home of a microgrid follows one of them at random."""
    step: Span = 5 * _MINUTE
    """The interval at which the data is read."""
    timezone: str | None = None
    """The wall clock of the tariff and the EVs; by default market time."""
    homes: PositiveInt | dict[str, PositiveInt] | None = None
    """A total or `{bus: count}`, up to 200,000 at 300 buses; by default one for 0.9 kW of load."""
    pv_share: Share = 0.5
    """The share of the homes' PV that is kept."""
    equipment: Equipment = Equipment()
    """Each microgrid's battery and EVs."""
    tariff: Tariff = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)
    """What the day is planned on."""
    plan: Planning = Planning()
    """The day-ahead plan."""
    control: BalancingSettings = BalancingSettings()
    """Real-time control."""
    trading: TradeSettings = TradeSettings()
    """Whom the microgrids would rather trade with."""
