from typing import Annotated, Literal

from pydantic import BaseModel, Field

import gridcast
from manual.reference import api, commands, keys
from manual.reference.descriptions import default, meaning, values
from pipelines.scenario.loading import KINDS


class Described(BaseModel):
    """Every way to describe a key.

    Attributes:
        low, high: the limits,
            on two lines.
    """

    low: int = 0
    high: Annotated[float, Field(gt=0, le=5000)] = 1 / 3
    mode: Literal["on", "idle"] = Field("on", description="The mode.")
    names: tuple[str, ...] = ("a", "b")
    """The names."""
    bare: int


class Inheriting(Described):
    low: int = 1


def test_a_key_is_described_by_its_field_its_docstring_or_its_class():
    found = {key: " ".join(meaning(Inheriting, key).split()) for key in Inheriting.model_fields}
    limits = "The limits, on two lines."
    assert found == {
        "low": limits,
        "high": limits,
        "mode": "The mode.",
        "names": "The names.",
        "bare": "",
    }


def test_every_scenario_key_has_a_description():
    assert keys.undescribed_keys() == []


def test_values_and_defaults_are_written_as_in_a_scenario():
    fields = Described.model_fields
    high = fields["high"]
    assert values(high.annotation, {}, tuple(high.metadata)) == "number above 0 up to 5,000"
    defaults = [default(field) for field in fields.values()]
    assert defaults == ["`0`", "`0.333333`", "`'on'`", "`[a, b]`", "required"]


def test_the_keys_page_has_every_study_and_the_commands_sections():
    page = keys.page()
    assert all(f"\n## {name}\n" in page for name in (*KINDS, "live", "batch"))
    assert "| `forecast.horizon` | duration |" in page
    assert "| `capacity_kwh` | number above 0 | required |" in page


def test_the_commands_page_lists_the_reader_options_once():
    page = commands.page()
    assert "## gridcast backtest" in page and "| `--horizon " in page
    assert page.count("| `--time-column ") == 1


def test_the_api_page_says_what_every_public_name_is_for():
    rows = [row.split("|") for row in api.page().splitlines() if row.startswith("| `")]
    assert sorted(row[1].strip(" `") for row in rows if row[2].strip()) == gridcast.__all__
