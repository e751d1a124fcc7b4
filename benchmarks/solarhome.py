"""Pierre Haessig's solar home control bench: 30 days of one Sydney home, in EUR a day.

One month's weather can reverse the order of two good policies, so the same home is also replayed
over the other spans of 30 days in its year.
"""

import pandas as pd

from benchmarks._support import reference
from dispatch.model.devices import Battery
from dispatch.model.site import Site
from dispatch.model.tariffs import Period, TimeOfUse
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.clock import MARKET_TZ
from pipelines.terminal import show_table

START, END, DAYS = "2011-11-29", "2011-12-29", 30
FINAL_KWH = 4.0
SITE = Site(
    # The bench sets no power limit; 16 kW already fills the battery in one step.
    battery=Battery(power_kw=16, capacity_kwh=8, efficiency=1, initial_soc=0.5),
    import_limit_kw=3,
    export_limit_kw=0,
    tariff=TimeOfUse(buy_per_kwh=0.2, buy_periods=(Period(end="06:00", price_per_kwh=0.1),)),
)
PUBLISHED = {"optimum": 0.353734, "rule": 0.563307, "default": 0.508601}
POLICIES = {
    "optimum": "perfect-foresight",
    "rule": "self-consumption",
    "receding_horizon": "receding-horizon",
    "sampled_paths": "sampled-paths",
    "learned_value": "learned-value",
    "default": "default",
}
_OTHER_STARTS = pd.date_range("2011-08-01", periods=11, freq=f"{DAYS}D").drop(pd.Timestamp(START))
_COMPARED = ("rule", "receding_horizon", "default")


def conditions() -> Conditions:
    """The home with its PV scaled from 1.04 to 4 kW. The bench's clock is the file's own."""
    file = reference("homes", "solarhome_bench", "data_2011-2012.csv")
    home = pd.read_csv(file, index_col=0, parse_dates=True).tz_localize(MARKET_TZ)
    return Conditions(load_kw=home["GC"], pv_kw=home["GG"] * 4 / 1.04)


def run() -> dict[str, float]:
    home = conditions()
    results = {
        key: replay(SITE, home, make_policy(name), START, END, final_kwh=FINAL_KWH)
        for key, name in POLICIES.items()
    }
    costs = {key: result.cost / DAYS for key, result in results.items()}
    table = pd.DataFrame(
        {
            "policy": POLICIES,
            "EUR a day": costs,
            "best published": PUBLISHED,
            "final kWh": {key: one.final_state.battery_kwh for key, one in results.items()},
        }
    )
    show_table(table, "Solar home control bench", {"EUR a day": ".6f", "best published": ".6f"})
    final_kwh = results["default"].final_state.battery_kwh
    return {**costs, "default_final_kwh": final_kwh, **_other_months(home)}


def _other_months(home: Conditions) -> dict[str, float]:
    rows = {}
    for start in _OTHER_STARTS.tz_localize(MARKET_TZ):
        span = start, start + pd.Timedelta(days=DAYS)
        rows[f"{start:%Y-%m-%d}"] = {
            key: replay(SITE, home, make_policy(POLICIES[key]), *span, final_kwh=FINAL_KWH).cost
            for key in _COMPARED
        }
    costs = pd.DataFrame(rows).T / DAYS
    costs.loc["mean"] = costs.mean()
    table = costs.rename(columns=POLICIES)
    title = "The same home's other months, in EUR a day"
    show_table(table.reset_index(names="from"), title, dict.fromkeys(table, ".4f"))
    return {f"other_months_{key}": costs.loc["mean", key] for key in _COMPARED}
