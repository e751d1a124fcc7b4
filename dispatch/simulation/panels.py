"""The tables behind the chart of a site's operation, in a report or from `Result.plot`."""

import pandas as pd

from dispatch.model.site import Site


def operation_panels(
    schedule: pd.DataFrame, site: Site, stored_kwh: dict[str, pd.Series]
) -> dict[str, pd.DataFrame]:
    """Price, flows and charge, by axis title. `stored_kwh` has a line for each policy."""
    panels = {}
    if schedule["price"].notna().any():
        panels["Price ($/MWh)"] = schedule[["price"]]
    if schedule["load_kw"].any() or schedule["sun_kw"].any() or site.appliances:
        names = {"load_kw": "load", "pv_kw": "PV", "grid_kw": "meter", "heat_pump_kw": "heat pump"}
        names |= {"appliance_kw": "appliances"} if site.appliances else {}
        site_kw = schedule[list(names)].rename(columns=names)
        panels["Site (kW)"] = site_kw.loc[:, site_kw.any()]
    panels["Battery (kW)"] = schedule[["battery_kw"]].set_axis(["battery"], axis=1)
    heat = {"heat store": schedule["heat_kwh"]} if site.heat_store else {}
    panels["Stored (kWh)"] = pd.DataFrame(stored_kwh | heat, schedule.index)
    return panels
