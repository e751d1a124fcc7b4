"""RIPPR's settings, and the file that `gridcast tune` keeps them in."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class RipprSettings(BaseModel):
    """The defaults for `modes` and `alpha` are those of the paper's untuned VMD-ELM."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1] = 1
    modes: int = Field(8, ge=1, le=32, description="K, the number of modes")
    alpha: float = Field(1500.0, gt=0, le=1e7, description="the higher, the narrower each mode")
    hidden_nodes: int = Field(100, ge=1, le=2000, description="nodes in each ELM")
    raw_lags: bool = Field(True, description="rippr's ELMs also see raw and seasonal lags")
    seed: int = Field(0, ge=0, lt=2**31, description="seeds the ELMs' hidden layers")
