"""What the page says, from the documents that a deployment has published."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, Template

from feeders.clock import MARKET_TZ, parse_time
from pipelines.live.describing import cents
from pipelines.live.overrides import Mode
from pipelines.live.page.chart import panels_of
from pipelines.reports.formats import dollars

_MODES = {
    Mode.HOLD: "Hold",
    Mode.CHARGE: "Charge",
    Mode.EXPORT: "Export",
    Mode.SELF_CONSUME: "Self-consume",
    Mode.CURTAIL: "Curtail solar",
}
_DURATIONS = ("30min", "1h", "2h", "4h", "8h", "24h")
_FEEDS = {"pv": "Solar", "charge": "Battery charge"}


@dataclass(frozen=True)
class PageDocuments:
    """The latest of each document: a site's `plan` and `status`, or a community's `controls`."""

    documents: Mapping[str, Mapping[str, Any]]

    @property
    def plan(self) -> Mapping[str, Any]:
        """A plan from before there was a page lacks what the page shows."""
        plan = self.documents.get("plan", {})
        return plan if "summary" in plan else {}

    @property
    def status(self) -> Mapping[str, Any]:
        return self.documents.get("status", {})

    @property
    def expires(self) -> pd.Timestamp | None:
        plan, controls = self.documents.get("plan", {}), self.documents.get("controls", {})
        expires = plan.get("expires") or controls.get("valid_until")
        return parse_time(expires) if expires else None

    def health(self, now: pd.Timestamp) -> dict[str, Any]:
        """Whether the equipment has orders that have not expired, and of what kind."""
        expires = self.expires
        is_fresh = expires is not None and now < expires
        status = self.status.get("status", "ok") if is_fresh else "stale" if expires else "starting"
        return {"fresh": is_fresh, "status": status, "expires": expires and expires.isoformat()}


def render(
    title: str, published: PageDocuments, now: pd.Timestamp, form_key: str, error: str
) -> str:
    plan, status, health = published.plan, published.status, published.health(now)
    zone, override = plan.get("timezone") or MARKET_TZ, plan.get("override")
    controls = published.documents.get("controls", {})
    if override and (until := parse_time(override["until"])) > now:
        override = f"{_MODES[override['mode']]} until {until.tz_convert(zone):%H:%M on %A}"
    else:
        override = None
    return _template().render(
        title=title,
        health=health,
        summary=_summary(published, now),
        synthetic=plan.get("synthetic") or controls.get("synthetic"),
        problems=[*filter(None, [error]), *status.get("problems", [])],
        is_site=not controls,
        cards=_cards(plan, status) if plan else [],
        panels=panels_of(plan, zone) if plan.get("plan") else [],
        feeds=[
            (_FEEDS.get(name, name.capitalize()), _age(now - parse_time(time)))
            for name, time in status.get("feeds", {}).items()
        ],
        inputs=plan.get("inputs"),
        override=override,
        modes=_MODES,
        durations=_DURATIONS,
        form_key=form_key,
        clock=f"{now.tz_convert(zone):%H:%M}, {zone if isinstance(zone, str) else 'market'} time",
    )


@cache
def _template() -> Template:
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
    return templates.get_template("page.html.j2")


def _summary(published: PageDocuments, now: pd.Timestamp) -> str:
    if (expires := published.expires) is not None and now >= expires:
        return (
            f"The last plan expired {_age(now - expires)}, so the equipment should have returned "
            "to self-consumption."
        )
    if controls := published.documents.get("controls"):
        flows = controls["expected_kw"], controls["committed_kw"]
        return "The community is drawing {:,.1f} kW, against {:,.1f} kW committed.".format(*flows)
    return str(published.plan.get("summary", "Starting: the first plan is on its way."))


def _cards(plan: Mapping[str, Any], status: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Each card's label, figure and detail."""
    charge = f"{plan['energy_kwh']:,.1f} kWh, {plan['soc_source']}"
    cards = [("Battery", f"{plan['soc']:.0%}", charge)]
    if plan["buy_per_kwh"] is not None:
        selling = f"exports earn {cents(plan['sell_per_kwh'])}"
        cards.append(("Price now", cents(plan["buy_per_kwh"]), selling))
    if savings := status.get("savings"):
        days = "1 day" if savings["days"] == 1 else f"{savings['days']:,} days"
        today = "" if savings["today"] is None else f"; {dollars(savings['today'])} today"
        cards.append(("Saved so far", dollars(savings["total"]), f"in {days}{today}"))
    else:
        cards.append(("Saved so far", "Not known", "there is no data yet"))
    if (reading := status.get("reading")) and reading["load_kw"] is not None:
        solar = "" if reading["pv_kw"] is None else f"solar {reading['pv_kw']:z,.1f} kW"
        cards.append(("Load", f"{reading['load_kw']:z,.1f} kW", solar))
    return cards


def _age(age: pd.Timedelta) -> str:
    if (minutes := int(age.total_seconds() // 60)) < 1:
        return "just now"
    if minutes < 120:
        return f"{minutes} min ago"
    return f"{minutes // 60} h ago" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days ago"
