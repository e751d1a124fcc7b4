"""What the members of a peer market and the households of an appliance schedule have in common."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from pydantic import ConfigDict, Field

from dispatch.model.parameters import Parameters
from feeders.errors import InputError
from feeders.messages import show_names


class Prosumer(Parameters):
    """The settings of one named home. Its measured load and PV are a column of `Homes`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """What the results call it."""


def check_names(prosumers: Sequence[Prosumer], most: int, noun: str) -> None:
    """Refuse too few, too many, or two with one name."""
    if not 1 <= len(prosumers) <= most:
        raise InputError(f"there must be from 1 to {most} {noun}s, not {len(prosumers)}")
    counts = Counter(one.name for one in prosumers)
    if repeated := sorted(name for name, count in counts.items() if count > 1):
        raise InputError(f"more than one {noun} is called {show_names(repeated)}")
