"""The tariff that is a retailer's published plan."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dispatch.model.tariffs.cdr.plans import PublishedPlan, read_plan
from dispatch.model.tariffs.kinds import BaseTariff, gst_is_added
from dispatch.model.tariffs.terms import Terms
from dispatch.model.tariffs.windows import Timekeeping


class RetailPlan(BaseTariff):
    """A plan in the Consumer Data Right's JSON, in which Australian retailers publish theirs.

    Its rates are before GST. `terms.unpriced` lists what the bill leaves out.
    """

    kind: Literal["plan"] = "plan"
    file: Path
    """The plan's JSON file."""
    feed_in: Annotated[int, Field(ge=1)] | None = None
    """Which of the plan's alternative feed-in tariffs applies, as the report numbers them.

    By default it is the first that is open to all.
    """
    clock: Timekeeping | None = None
    """Replaces the plan's own time zone, where the bill shows another."""
    _published: PublishedPlan = PrivateAttr()

    @field_validator("file")
    @classmethod
    def _beside_scenario(cls, file: Path, info: ValidationInfo) -> Path:
        folder: Path = (info.context or {}).get("folder", Path.cwd())
        return folder / file.expanduser()

    @model_validator(mode="after")
    def _read(self) -> Self:
        self._published = read_plan(self.file, self.feed_in)
        return self

    @property
    def name(self) -> str:
        """The retailer's name for it."""
        return self._published.name

    @property
    def terms(self) -> Terms:
        terms = self._published.terms
        return replace(terms, clock=self.clock) if self.clock else terms

    @property
    def gst_in_words(self) -> str:
        return f"The plan's rates are before GST. {gst_is_added(self.terms.gst)}"
