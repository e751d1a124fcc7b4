"""The Ausgrid homes together, for the benchmarks of a neighbourhood."""

import pandas as pd

from benchmarks._datasets import homes
from coordination.homes import Homes


def ausgrid(start: pd.Timestamp | None = None, end: pd.Timestamp | None = None) -> Homes:
    load, pv = homes("load"), homes("pv")
    load_kw, pv_kw = (pd.DataFrame({one.name: one.target for one in kind}) for kind in (load, pv))
    return Homes(load_kw.loc[start:end], pv_kw.loc[start:end], load[0].place)
