"""The keys of a scenario of kind `peer-market`."""

from typing import Literal

import pandas as pd
from pydantic import Field

from coordination.peer_market.consensus import Stopping
from coordination.peer_market.members import Member
from coordination.peer_market.operator import Security
from dispatch.model.parameters import NonNegative
from dispatch.model.tariffs import Flat, Tariff
from pipelines.scenario.grids import GridSource
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Span


class MemberSettings(Member):
    """A member, and where its load and PV come from."""

    home: str | None = Field(None, description="A site in the data; by default the next in turn.")
    pv_scale: NonNegative = Field(1.0, description="Multiplies that home's PV.")


class PeerMarketScenario(PeriodScenario):
    """By default the market runs for the last whole day, with a member at each loaded bus."""

    kind: Literal["peer-market"] = "peer-market"
    grid: GridSource = GridSource(name="village")
    """The grid that the members stand on."""
    data: DataSource = DataSource(synthetic_days=2)
    """The homes' load and PV, and spot prices for a wholesale tariff."""
    step: Span = pd.Timedelta(minutes=1)
    """How often the market clears. The period may be up to a year."""
    timezone: str | None = None
    """The tariff's wall clock; by default market time."""
    members: tuple[MemberSettings, ...] = ()
    """Up to 200. Without any, there is one at each bus that has a load."""
    tariff: Tariff = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)
    """The retailer's, which takes or supplies whatever the members do not."""
    operator: Security = Security()
    """The grid's limits, and the penalties that keep them."""
    stopping: Stopping = Stopping()
    """When a negotiation ends."""
    compare_with_central: bool = False
    """Also solve each interval as one quadratic programme, and report the gap to it."""
