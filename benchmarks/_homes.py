"""The Ausgrid homes together, for the benchmarks of a neighbourhood."""

import pandas as pd

from benchmarks._datasets import homes
from coordination.homes import Homes


def ausgrid() -> Homes:
    load, pv = homes("load"), homes("pv")
    load_kw, pv_kw = (pd.DataFrame({one.name: one.target for one in kind}) for kind in (load, pv))
    return Homes(load_kw, pv_kw, load[0].place)
