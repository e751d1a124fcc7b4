"""The sections of a report on reserve bidding."""

from dataclasses import dataclass

import pandas as pd

from dispatch.applications.reserve.comparison import Agent, faultless_pay, over_rule, totals
from dispatch.applications.reserve.environment import ReserveEnv
from dispatch.applications.reserve.market import HOURS
from dispatch.applications.reserve.rules import ALWAYS
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

_TITLES = {"planner": "planning agent", "paper": "paper's agent"}
_MONEY = "reward", "compensation", "penalty", "reputation_cost", "wear_cost", "best_rule_reward"
_FORMATS = dict.fromkeys([*_MONEY, "unavailable_minutes"], "z,.0f") | {"reputation_factor": "g"}
_DAYS_SHOWN = 3


@dataclass(frozen=True)
class Contest:
    """What happened on the unseen days.

    Attributes:
        agents: each agent's hours; the first is the one that is charted and swept.
        rules: the hours of each family's best rule, and of `chosen`.
        by_rule: every rule's totals, the best first.
        chosen: the rule that was best on the training days.
    """

    env: ReserveEnv
    agents: dict[Agent, pd.DataFrame]
    rules: dict[str, pd.DataFrame]
    by_rule: pd.DataFrame
    chosen: str
    sweep: pd.DataFrame

    @property
    def first(self) -> tuple[str, pd.DataFrame]:
        agent = next(iter(self.agents))
        return _TITLES[agent], self.agents[agent]


def add_outcome(report: Report, contest: Contest) -> None:
    """The headlines, the summary, and every bidder's earnings."""
    (title, hours), by_rule = contest.first, contest.by_rule
    earned, best = totals(hours), by_rule.iloc[0]
    always = by_rule[by_rule["family"] == ALWAYS].iloc[0]
    chosen, bound = by_rule.loc[contest.chosen], faultless_pay(contest.env)
    lead, margin = _lead(hours, contest.rules[best.name])
    fair_lead, fair_margin = _lead(hours, contest.rules[contest.chosen])
    report.summary |= {
        "agents": {agent: totals(each) for agent, each in contest.agents.items()},
        "best_rule": {"rule": best.name, **best},
        "rule_chosen_in_training": {"rule": contest.chosen, **chosen},
        "agent_over_rule": over_rule(earned["reward"], best["reward"], contest.env),
        "lead": lead,
        "lead_margin": margin,
        "agent_over_chosen_rule": over_rule(earned["reward"], chosen["reward"], contest.env),
        "lead_over_chosen_rule": fair_lead,
        "lead_over_chosen_rule_margin": fair_margin,
        "faultless_pay": bound,
    }
    report.headline(
        f"Reward of the {title}",
        dollars(earned["reward"]),
        f"{dollars(earned['compensation'] - earned['penalty'])} from the market; unavailable "
        f"for {earned['unavailable_minutes']:,.0f} minutes",
    )
    report.headline("The rule that the training days pick", dollars(chosen["reward"]), chosen.name)
    report.headline(
        "The agent's lead over it",
        dollars(fair_lead),
        f"give or take {dollars(fair_margin)}, two standard errors"
        if len(contest.env.market) > 1
        else "on one day",
    )
    report.headline("Best rule, in hindsight", dollars(best["reward"]), best.name)
    report.section(
        "Agents and rules",
        "The reward is compensation less the penalty, wear, and a reputation cost of "
        f"{dollars(contest.env.terms.reputation_factor)} for each MW that is unavailable for an "
        f"hour. The best of {len(by_rule)} rules is picked on these same days, which favours it. "
        f"No bidder could earn more than {dollars(bound)}, the pay of a battery that neither "
        "rests nor fails.",
    )
    agents = {_TITLES[agent]: each for agent, each in contest.agents.items()}
    table = pd.DataFrame(
        {"bidder": name, **totals(each)} for name, each in (agents | contest.rules).items()
    )
    report.table(
        "bidders",
        "Earnings, in dollars",
        table.sort_values("reward", ascending=False).drop(columns="unavailable_mw_hours"),
        "The agents, the best rule of each family, and the training days' pick.",
        _FORMATS,
    )
    charted = agents | {
        "rule picked in training": contest.rules[contest.chosen],
        "best rule": contest.rules[best.name],
        "never resting": contest.rules[always.name],
    }
    so_far = pd.DataFrame({name: _daily(each).cumsum() for name, each in charted.items()})
    so_far.index = contest.env.market.starts.tz_localize(None)  # the market's own dates
    report.figure("Reward by the end of each day", charts.lines(so_far, "$"))
    report.attach("rules", by_rule.reset_index())


def add_bids(report: Report, contest: Contest) -> None:
    (title, hours), market = contest.first, contest.env.market
    hours = hours.assign(
        price_per_mw=market.price_per_mw.ravel(), forecast_per_mw=market.forecast_per_mw.ravel()
    )
    error = (hours["forecast_per_mw"] - hours["price_per_mw"]).abs().mean()
    report.summary["forecast_mae_per_mw"] = error
    report.section(
        f"The bids of the {title}",
        f"Bids are placed a day ahead, on forecasts that miss by {dollars(error)} a MW on "
        f"average; the mean price is {dollars(hours['price_per_mw'].mean())}.",
    )
    shown = hours.head(_DAYS_SHOWN * HOURS).reset_index(drop=True)
    prices = {"price_per_mw": "price", "forecast_per_mw": "forecast"}
    figure = charts.panels(
        {
            "$/MW": shown[list(prices)].rename(columns=prices),
            "bid, kW": shown[["bid_kw"]],
            "kWh at the end": shown[["energy_kwh"]],
            "minutes lost": shown[["unavailable_minutes"]],
        },
        130,
    )
    figure.update_traces(line_shape="hvh").update_xaxes(dtick=6)
    figure.update_xaxes(title="hours from the first midnight", row=4)
    report.figure("The first unseen days", figure, "In an hour without a bid, the battery rests.")
    report.attach("hours", hours.reset_index())


def add_sweep(report: Report, contest: Contest) -> None:
    if (table := contest.sweep).empty:
        return
    report.section(
        "The price of reputation",
        "An operator may bar a provider that fails often. A higher factor asks the "
        f"{contest.first[0]} to give up more compensation to stay available.",
    )
    by_factor = table.set_index("reputation_factor").sort_index()
    names = {
        "compensation": "compensation",
        "reward": "reward",
        "best_rule_reward": "best rule's reward",
    }
    figure = charts.panels(
        {
            "$": by_factor[list(names)].rename(columns=names),
            "minutes unavailable": by_factor[["unavailable_minutes"]],
        },
        200,
    )
    figure.update_traces(mode="lines+markers").update_xaxes(title="reputation factor", row=2)
    report.figure("Earnings and availability", figure)
    columns = ["reputation_factor", "compensation", "unavailable_minutes", "rest_hours", "reward"]
    report.table(
        "sweep",
        "By reputation factor",
        table[[*columns, "best_rule_reward", "best_rule"]],
        "",
        _FORMATS,
    )


def _lead(hours: pd.DataFrame, rival: pd.DataFrame) -> tuple[float, float]:
    """The lead in reward, and two standard errors of it."""
    daily = _daily(hours) - _daily(rival)
    return daily.sum(), 2 * daily.std() * len(daily) ** 0.5


def _daily(hours: pd.DataFrame) -> pd.Series:
    return pd.Series(hours["reward"].to_numpy().reshape(-1, HOURS).sum(axis=1))
