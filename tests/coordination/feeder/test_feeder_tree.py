import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from coordination import Feeder, Tree, ieee_european_lv
from feeders.errors import InputError


def point(name, parent="market", homes=()):
    return {"name": name, "parent": parent, "limit_kw": 5, "homes": homes}


def test_the_ieee_points_hold_the_loads_below_their_buses(reference):
    folder, tree = reference / "grids" / "ieee_european_lv", ieee_european_lv()
    parents = pd.read_csv(folder / "Lines.csv", comment="#").set_index("Bus2")["Bus1"]
    buses = pd.read_csv(folder / "Loads.csv", comment="#").set_index("Name")["Bus"]
    for home, through in zip(tree.all_homes, tree.below().T, strict=True):
        path = [buses[home]]
        while path[-1] in parents:
            path.append(parents[path[-1]])
        assert [int(name.split()[1]) in path for name in tree.nodes[1:]] == list(through[1:] == 1)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([point("a", "b", ["x"]), point("b", "a")], "loop"),
        ([point("a", "nowhere", ["x"])], "hangs on nowhere"),
        ([point("a", homes=["x"]), point("b", homes=["x"])], "home x is named more than once"),
        ([point("market", homes=["x"])], "point market is named more than once"),
        ([point("a")], "no homes"),
        ([point(0, homes=["x"]), *(point(n + 1, n) for n in range(60))], "50 deep"),
    ],
)
def test_what_is_not_a_tree_is_refused(points, cause):
    with pytest.raises(ValidationError, match=cause):
        Tree(points=points)


def test_tightening_scales_each_kind_of_bound():
    feeder = Feeder.allocated(ieee_european_lv())
    tight = feeder.tightened(devices=0.5, congestion=0.4, market=0.25)
    assert (len(feeder.tree.all_homes), len(feeder.tree.points)) == (54, 6)
    assert set(tight.stores.physics.capacity_kwh) == {5.4, 1.0}
    assert tight.bounds_kw(np.zeros(24))[1][:3, 0] == pytest.approx([1, 8, 60])
    with pytest.raises(InputError, match="cannot replace a loss"):
        feeder.tightened(devices=0.1)
