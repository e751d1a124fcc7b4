import pandas as pd
import pytest
import yaml

from feeders.synthetic import synthetic_homes


@pytest.fixture
def street(tmp_path):
    """A scenario over six homes in one file. The last has a dead meter."""
    load, _ = synthetic_homes(6, days=9, step="30min")
    load.columns = list("abcdef")
    load.loc[load.index[100:104], "b"] = None
    load.loc[load.index[3:], "f"] = None
    load.rename_axis("time").to_csv(tmp_path / "homes.csv")
    peak = {"start": "15:00", "end": "21:00", "price_per_kwh": 0.5}
    settings = {
        "kind": "home",
        "data": {"files": ["homes.csv"], "options": {"series": "load", "unit": "kW"}},
        "start": str(load.index[0] + pd.Timedelta("96h")),
        "site": {
            "battery": {"power_kw": 5, "capacity_kwh": 10},
            "tariff": {"kind": "time-of-use", "buy_per_kwh": 0.2, "buy_periods": [peak]},
        },
        "control": {"policies": ["receding-horizon"]},
        "errors": {"levels": []},
        "batch": {"sites": "all"},
    }
    (tmp_path / "street.yaml").write_text(yaml.safe_dump(settings))
    return tmp_path / "street.yaml"
