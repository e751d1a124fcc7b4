"""Control on the forecasts' whole distributions, by stochastic dynamic programming."""

from __future__ import annotations

import numpy as np

from dispatch.model.physics import StorePhysics
from dispatch.planners.marginal_value import LEVELS, as_curve, open_ending
from dispatch.planners.outlook import AVAILABLE, BUY, HOURS, IMPORT_CAP, LOAD, PV_OUTPUT, SELL
from dispatch.planners.stochastic import expected_values
from dispatch.policies.import_caps import FINE_LEVELS
from dispatch.policies.net_load import slot_of, slot_starts, slot_steps
from dispatch.policies.price_chain import PriceChain, state_chances
from dispatch.policies.valuing import Estimate, Valuation, ValuePolicy
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, is_stale
from feeders.arrays import Floats, Ints

# A gain smaller than this is within the forecast's error, and no reason to leave self-consumption.
_MARGIN_PER_KWH = 0.002
_NO_TRANSITIONS, _NO_KINDS = np.empty((0, 0, 0)), np.empty(0, np.intp)


class Stochastic(ValuePolicy):
    """Values stored energy over all that the forecasts allow, with no foresight in any of it.

    On a fixed tariff the futures are paths of the net load. On the spot price they are the states
    of a Markov chain over the price forecast's quantiles, and the latest price says which state
    holds; the load is then taken at its mean.
    """

    name = "stochastic"
    picks_models = True

    def value(self, now: Moment) -> Valuation:
        if now.rates.follows_spot:
            marginal, price = self.on_prices(now)
            return Valuation(as_curve(now.physics.battery, marginal), price)
        kept = self.memory.get("load values")
        if kept is None or kept["tick"] != self._net_load(now).tick:
            kept = self.memory["load values"] = self._solve_paths(now)
        marginal = kept["marginal"][slot_of(now) - kept["slot"]]
        return Valuation(as_curve(now.physics.battery, marginal), 0.0)

    def on_prices(self, now: Moment) -> Estimate:
        """The value under the price forecast, in the state that the latest price points to."""
        if is_stale(now, self.memory.get("price values"), self._chain_hours(now)):
            self.memory["price values"] = self._solve_chain(now)
        kept = self.memory["price values"]
        step = now.tick - kept["tick"]
        chances = state_chances(now, kept["prices"], kept["transition"], step)
        return Estimate(chances @ kept["marginal"][step], float(chances @ kept["prices"][step + 1]))

    def _chain_hours(self, now: Moment) -> float:
        hours = self.forecasts.renewal_hours("price")
        return hours if now.planned_kw is None else min(hours, self._replan_hours)

    def _solve_paths(self, now: Moment) -> Memory:
        store, net_load = now.physics.battery, self._net_load(now)
        net_kw = net_load.ahead(now)
        starts, hours = slot_starts(now, net_kw.shape[1])
        tables, premium = self._tables(now, starts, hours, np.zeros((len(net_kw), 1)), net_kw)
        buy, sell = tables[0, :, BUY], tables[0, :, SELL]
        final = _final_value(store, float(buy.min()), float(np.median(sell)))
        head = now.steps_in(self._redraw_hours(now)) // slot_steps(now) + 2
        is_flat = np.ptp(buy) == np.ptp(sell) == 0 and final > sell[0] / store.charge_efficiency
        if is_flat and not premium.any() and -net_kw.min() <= now.physics.export_limit_kw:
            marginal = np.full((head, 1), final)  # self-consumption cannot be bettered
        else:
            found = expected_values(now.physics, tables, _NO_TRANSITIONS, _NO_KINDS, premium, final)
            marginal = _with_margin(store, found[:head, 0], buy[:head, None], sell[:head, None])
        return {"tick": net_load.tick, "slot": slot_of(now), "marginal": marginal}

    def _solve_chain(self, now: Moment) -> Memory:
        head, held = (
            now.steps_in(self._chain_hours(now)),
            self.forecasts.latest(now, "price", self.memory),
        )
        chain = PriceChain.of(now, held, head, now.steps_in(self.horizon_hours))
        starts, net_kw = now.position + chain.leads, np.zeros((1, 1))
        if now.has_flows:
            mean_kw = self._net_load(now).ahead(now).mean(axis=0)
            net_kw = mean_kw.take(self._slots(now, starts), mode="clip")[None]
        tables, premium = self._tables(now, starts, chain.hours, chain.prices[:, 1:], net_kw)
        final = open_ending(now.physics.battery, tables[len(tables) // 2]).worth_per_kwh
        if not premium.any() and _fills_a_level(now):
            premium = np.zeros((len(starts), LEVELS))
        marginal = expected_values(
            now.physics, tables, chain.transitions, chain.kinds, premium, final
        )[:head]
        return {
            "tick": now.tick,
            "prices": np.ascontiguousarray(chain.prices[:, : head + 1].T),
            "transition": chain.transitions[0],
            "marginal": marginal.reshape(*marginal.shape[:2], LEVELS, -1).mean(axis=-1),
        }

    def _slots(self, now: Moment, positions: Ints) -> Ints:
        """How many slots after the present one each position lies."""
        return (positions - now.position + now.tick) // slot_steps(now) - slot_of(now)

    def _tables(
        self, now: Moment, starts: Ints, hours: Floats, spot: Floats, net_kw: Floats
    ) -> tuple[Floats, Floats]:
        """An outlook's table for each row of the prices and net loads, and the caps' premium."""
        tables = np.zeros((len(spot), len(starts), IMPORT_CAP + 1))
        tables[..., HOURS], tables[..., AVAILABLE], tables[..., IMPORT_CAP] = hours, 1.0, np.inf
        tables[..., BUY], tables[..., SELL] = (
            now.rates.buy(spot, starts),
            now.rates.sell(spot, starts),
        )
        tables[..., LOAD], tables[..., PV_OUTPUT] = np.maximum(net_kw, 0), np.maximum(-net_kw, 0)
        if (caps := self._import_caps(now)) is None:
            return tables, np.zeros((len(starts), FINE_LEVELS))
        slots = self._slots(now, starts)
        tables[..., IMPORT_CAP] = caps.caps_kw.take(slots, mode="clip")
        return tables, caps.premium.take(slots, axis=0, mode="clip")


def _fills_a_level(now: Moment) -> bool:
    """Whether an interval's charging spans one of the `LEVELS`. Finer ones then add little."""
    store = now.physics.battery
    return bool(store.charge_kw * now.hours * LEVELS >= store.capacity_kwh - store.reserve_kwh)


def _final_value(store: StorePhysics, buy: float, sell: float) -> float:
    """At the horizon's end, energy is worth keeping from the sun, but not worth buying."""
    stored = max(sell, 0.0) / store.charge_efficiency
    used = (buy - store.wear_cost_per_kwh) * store.discharge_efficiency
    return max(min((stored + used) / 2, buy / store.charge_efficiency), 0.0)


def _with_margin(store: StorePhysics, marginal: Floats, buy: Floats, sell: Floats) -> Floats:
    """Values that barely call for buying, or for letting the sun go, no longer do."""
    bought, stored = buy / store.charge_efficiency, sell / store.charge_efficiency
    is_barely_bought = (marginal >= bought) & (marginal < bought + _MARGIN_PER_KWH)
    is_barely_sold = (marginal <= stored) & (marginal > stored - _MARGIN_PER_KWH)
    return np.asarray(marginal + _MARGIN_PER_KWH * (1.0 * is_barely_sold - is_barely_bought))
