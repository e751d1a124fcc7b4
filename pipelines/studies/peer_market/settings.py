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
    data: DataSource = DataSource(synthetic_days=2)
    step: Span = pd.Timedelta(minutes=1)
    timezone: str | None = None
    members: tuple[MemberSettings, ...] = ()
    tariff: Tariff = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)
    operator: Security = Security()
    stopping: Stopping = Stopping()
    compare_with_central: bool = False
