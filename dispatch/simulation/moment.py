"""What a policy may see when it decides."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from dispatch.model.appliance_jobs import TINY
from dispatch.model.site import SiteState
from dispatch.planners.outlook import LOAD, Outlook
from dispatch.simulation.blocks import Headroom
from dispatch.simulation.inputs import InputTable
from dispatch.simulation.simulator import Simulator
from feeders.arrays import Floats
from forecasting.history import History
from forecasting.place import Place


class Moment:
    """The start of an interval: the past, the tariff, the stores, and perhaps the price.

    `replay` and `next_setpoint` hand one to a policy's `decide`. It offers no later reading, so a
    policy that uses nothing else cannot look ahead. Series are named `price` ($/MWh), `load_kw`,
    `pv_kw` and `heat_kw`.

    Attributes:
        site: the devices, the connection and the tariff. `physics` has them as plain numbers.
        state: the energy in each store, and the month's peak so far.
        price: this interval's spot price in $/MWh, or NaN if it is not known.
        position: how many intervals of the data have ended.
        tick: how many have ended since 1970, which does not depend on where the data begins.
        rates: the tariff. `rates.buy(spot, position)` and `rates.sell(spot, position)` give $/kWh
            at a spot price, for any position up to eight days ahead. A stepped rate stands at the
            price of one more kWh, so `rates` may change from one moment to the next.
        demand: the demand charges by position, as far ahead. `peaks_kw` goes with them.
        hours: the length of an interval. `steps_per_day` of them make a day.
        uncertain: the series that the bill depends on.
        planned_kw: the appliances' power from now on, once it has been fixed with `given`.
    """

    def __init__(
        self,
        simulator: Simulator,
        position: int,
        state: SiteState,
        price: float = math.nan,
        planned_kw: Floats | None = None,
    ) -> None:
        self._simulator, self._conditions = simulator, simulator.conditions
        self.position, self.tick = position, int(simulator.first_tick + position)
        self.state, self.price, self.planned_kw = state, price, planned_kw
        self.site = simulator.site if planned_kw is None else simulator.without_appliances
        self.physics, self.rates = simulator.physics, simulator.billing.known_rates(position, state)
        self.demand = self.rates.demand
        self.hours, self.steps_per_day = simulator.hours, simulator.steps_per_day
        self.uncertain = simulator.uncertain

    @property
    def time(self) -> pd.Timestamp:
        """When the interval starts, in market time."""
        return self._conditions.index[0] + self.position * self.step

    @property
    def step(self) -> pd.Timedelta:
        """The length of an interval."""
        return self._conditions.step

    @property
    def place(self) -> Place:
        """Whose wall clock and holidays apply."""
        return self._conditions.place

    @property
    def price_known(self) -> bool:
        """Whether `price` is a number."""
        return not math.isnan(self.price)

    @property
    def has_flows(self) -> bool:
        """The site has a load, PV or heat demand, and is not just a battery."""
        return self.uncertain not in ((), ("price",))

    @property
    def peaks_kw(self) -> tuple[float, ...]:
        """The highest half hour so far under each demand charge."""
        return self._simulator.billing.peaks_kw(self.state)

    @property
    def headroom(self) -> Headroom:
        """What the battery may add to this interval's imports or exports before a block ends."""
        blocks = self._simulator.billing.blocks
        return blocks.headroom(self.position, self.state.block_kwh) if blocks else Headroom()

    @property
    def has_work_in_hand(self) -> bool:
        """An appliance's job has opened, and is not done."""
        jobs = self._simulator.timetable
        return bool(jobs and jobs.left_kwh(self.position, self.state.appliance_kwh) > TINY)

    def steps_in(self, hours: float) -> int:
        """How many intervals it takes to cover so many hours; at least one."""
        return max(math.ceil(hours / self.hours - 1e-9), 1)

    def has(self, name: str) -> bool:
        """Whether `past` knows this series. The four above are zero if they were not given."""
        return name in self._conditions.values

    def past(self, name: str) -> Floats:
        """A series up to now, latest last, with gaps filled from earlier readings."""
        return self._conditions.values[name][: self.position]

    def past_inputs(self) -> InputTable:
        """The weather, other regions and issued forecasts, as known when each interval ended."""
        names, values = self._conditions.inputs
        return InputTable(names, values[: self.position])

    def input_names(self, name: str) -> list[str]:
        """The inputs that came with a series, such as the weather."""
        history = self._conditions.histories.get(name)
        return history.input_names if history else []

    def history(self, name: str, ahead: pd.Timedelta) -> History | None:
        """A series as a forecaster takes it, to forecast so far `ahead`; None if not given."""
        history = self._conditions.histories.get(name)
        return history and history.until(self.time, ahead)

    def hindsight(self, count: int) -> Outlook:
        """What happened in the last `count` intervals, as `plan` takes it."""
        return self._simulator.actual(self.position - count, self.position, self.rates)

    def outlook(self, count: int, values: Mapping[str, Floats]) -> Outlook:
        """The next `count` intervals as `plan` takes them, if the series took these values."""
        outlook = self._simulator.outlook(self.position, count, values, self.rates)
        if self.planned_kw is not None:
            outlook.table[: len(self.planned_kw), LOAD] += self.planned_kw[:count]
        return outlook

    def earlier(self, position: int) -> Moment:
        """The start of an earlier interval, without its price. The stores are as at present."""
        state = self.state._replace(block_kwh=()) if self.state.block_kwh else self.state
        return Moment(self._simulator, min(position, self.position), state)

    def at_price(self, price: float) -> Moment:
        """This moment, had this spot price been known."""
        return Moment(self._simulator, self.position, self.state, price, self.planned_kw)

    def given(self, planned_kw: Floats) -> Moment:
        """This moment at a site whose appliances are only a load, of this power from now on."""
        return Moment(self._simulator, self.position, self.state, self.price, planned_kw)
