"""The Ausgrid homes together, for the benchmarks of a neighbourhood."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks._datasets import homes
from coordination.community.model import Community, Tomorrow
from coordination.homes import DAY, Homes
from coordination.predictions import Prediction
from feeders.clock import parse_time


def ausgrid(start: pd.Timestamp | None = None, end: pd.Timestamp | None = None) -> Homes:
    load, pv = homes("load"), homes("pv")
    load_kw, pv_kw = (pd.DataFrame({one.name: one.target for one in kind}) for kind in (load, pv))
    return Homes(load_kw.loc[start:end], pv_kw.loc[start:end], load[0].place)


def community_day(homes: Homes, date: str, count: int, **settings: Any) -> Tomorrow:
    """A day of `count` homes, known in advance. To make up the number, each home comes again with
    the same weekday of earlier weeks."""
    times = homes.day_from(parse_time(date))
    weeks = [times - 7 * week * DAY for week in range(min(count // len(homes.names) + 1, 20))]
    parts = [homes.measured(week) for week in weeks if week[0] in homes.complete_days]
    load_kw, pv_kw = (
        np.resize(np.vstack(kind), (count, len(times))) for kind in zip(*parts, strict=True)
    )
    community = Community([str(number) for number in range(count)], **settings)
    return Tomorrow.of(community, times, Prediction(load_kw, pv_kw, 0 * load_kw))
