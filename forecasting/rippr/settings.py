"""RIPPR's settings, as `gridcast tune` saves them."""

from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field


class RipprSettings(BaseModel):
    """The defaults for `modes` and `alpha` are those of the paper's untuned VMD-ELM."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1, 2] = 2
    modes: int = Field(8, ge=1, le=32, description="K, the number of modes")
    alpha: float = Field(1500.0, gt=0, le=1e7, description="the higher, the narrower each mode")
    hidden_nodes: int = Field(100, ge=1, le=2000, description="nodes in each ELM")
    raw_lags: bool = Field(True, description="rippr's ELMs also see raw and seasonal lags")
    seed: int = Field(0, ge=0, lt=2**31, description="seeds the ELMs' hidden layers")
    window_days: int | None = Field(
        None, ge=1, le=28, description="days in each window; by default 7, or 2 under 30 minutes"
    )
    regularisation: float | None = Field(
        None, gt=0, le=1e6, description="the ELMs' 1/C; by default 0.1 for a load, otherwise 3.3"
    )
    lags: int = Field(6, ge=1, le=96, description="the latest values that rippr's ELMs see")
    tuned_until: AwareDatetime | None = Field(None, description="the end of the tuning data")

    def look_ahead_warning(self, first_origin: datetime) -> str | None:
        """What to tell a user who tests these settings on the data that they were tuned on."""
        if self.tuned_until is None or self.tuned_until <= first_origin:
            return None
        return (
            f"RIPPR's settings were tuned on data up to {self.tuned_until.isoformat()}, so results "
            "before then have seen their future; tune with --to at the start of the test."
        )
