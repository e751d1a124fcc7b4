"""What a district's heat costs in a year. The paper has no prices, so the defaults are assumed."""

from typing import Annotated

from pydantic import Field

from dispatch.applications.heat_sizing.district import District
from dispatch.model.parameters import NonNegative, Parameters, Share


class Costs(Parameters):
    """Dollars to build, spread over the plant's life as an annuity."""

    store_per_kwh: NonNegative = 30.0
    """The price of the store, for each kWh of its size."""
    wind_per_kw: NonNegative = 2_500.0
    """The price of the wind farm, for each kW of its rating."""
    well: NonNegative = 1_500_000.0
    """The price of the well and its heat pump."""
    interest: Share = 0.06
    """The yearly rate of the annuity."""
    life_years: Annotated[int, Field(ge=1, le=200)] = 25
    """The term of the annuity."""
    upkeep: Share = 0.02
    """Yearly operation and maintenance, as a share of the price to build."""
    unmet_per_kwh: NonNegative = 0.3
    """The price of heat from a standby source."""

    def yearly(self, district: District, size_kwh: float, unmet_kwh: float) -> dict[str, float]:
        """Dollars a year, by what they pay for."""
        annuity_factor = sum((1 + self.interest) ** -(year + 1) for year in range(self.life_years))
        share = 1 / annuity_factor + self.upkeep
        return {
            "store": share * self.store_per_kwh * size_kwh,
            "wind_farm": share * self.wind_per_kw * district.wind.rated_kw,
            "well": share * self.well,
            "unmet_heat": self.unmet_per_kwh * unmet_kwh,
        }
