"""What a battery delivers of its bids, second by second, and what the market pays for that."""

from typing import Annotated, Self

import numpy as np
from numba import njit
from pydantic import Field, model_validator

from dispatch.model.parameters import NonNegative, Parameters, Positive
from dispatch.model.physics import (
    StorePhysics,
    energy_after,
    energy_gained,
    energy_kept,
    power_range,
    power_to_gain,
    wear_cost,
)
from feeders.arrays import Floats

_SECOND_H = 1 / 3_600
_ROUNDING = 1e-9


class ReserveTerms(Parameters):
    """The market's rules and the bidder's choices; by default those of the paper.

    Attributes:
        dead_band_hz: the battery idles while the frequency is this close to nominal.
        full_activation_hz: the deviation at which the whole bid is called.
        bid_shares: the sizes of bid, as shares of the battery's power. Action `i` bids the i-th,
            and the action after the last one rests.
        reputation_factor: the cost that the bidder puts on each MW that is unavailable for an hour.
    """

    dead_band_hz: NonNegative = 0.01
    full_activation_hz: Positive = 0.1
    bid_shares: Annotated[
        tuple[Annotated[float, Field(gt=0, le=1)], ...], Field(min_length=1, max_length=10)
    ] = (1.0, 0.8, 0.6)
    reputation_factor: NonNegative = 110.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.dead_band_hz >= self.full_activation_hz:
            raise ValueError("dead_band_hz must be below full_activation_hz")
        if len(set(self.bid_shares)) < len(self.bid_shares):
            raise ValueError("bid_shares holds one size twice")
        return self

    def activation(self, deviation_hz: Floats) -> Floats:
        """The share of the bid that is called, (5) and (6); a high frequency charges."""
        beyond_hz = deviation_hz - deviation_hz.clip(-self.dead_band_hz, self.dead_band_hz)
        return np.asarray(beyond_hz / (self.full_activation_hz - self.dead_band_hz)).clip(-1, 1)

    def payments(
        self, price_per_mw: Floats, bid_mw: Floats, lost_share: Floats, wear: Floats
    ) -> dict[str, Floats]:
        """(1) to (4), less `wear`, for hours of which `lost_share` was unavailable."""
        lost_mw = lost_share * bid_mw
        compensation = (bid_mw - lost_mw) * price_per_mw
        penalty, reputation_cost = lost_mw * price_per_mw, lost_mw * self.reputation_factor
        return {
            "compensation": compensation,
            "penalty": penalty,
            "reputation_cost": reputation_cost,
            "wear_cost": wear,
            "reward": compensation - penalty - reputation_cost - wear,
        }


def minute_calls(activation: Floats) -> Floats:
    """For each minute of `activation[hour, minute, second]`, its mean call up and down."""
    parts = activation.clip(0, None), activation.clip(None, 0)
    return np.stack([part.mean(axis=-1, dtype=float) for part in parts], axis=-1)


@njit(cache=True)
def deliver(
    store: StorePhysics, energy_kwh: float, bids_kw: Floats, activation: Floats, calls: Floats
) -> Floats:
    """A row for each hour in turn: its unavailable minutes, its wear, and the energy at its end.

    A minute is unavailable if, at any second of it, the battery could not deliver the whole bid
    in both directions. A bid of zero rests.
    """
    outcome = np.zeros((len(bids_kw), 3))
    for hour, bid_kw in enumerate(bids_kw):
        if bid_kw == 0:
            lost, (wear, energy_kwh) = 0, _rest(store, energy_kwh)
        else:
            lost, wear, energy_kwh = _hold(store, energy_kwh, bid_kw, activation[hour], calls[hour])
        outcome[hour, 0], outcome[hour, 1], outcome[hour, 2] = lost, wear, energy_kwh
    return outcome


@njit(cache=True)
def _hold(
    store: StorePhysics, energy_kwh: float, bid_kw: float, activation: Floats, calls: Floats
) -> tuple[int, float, float]:
    """An hour of one bid.

    A linear store takes a minute in one step if it cannot reach a limit, or cannot leave one.
    """
    curved = store.loss_per_kw2 + store.wear_cost_per_kw2h
    linear = store.leak_per_hour + store.standing_loss_kw + curved == 0
    # Between these, a linear store has room for a second of the whole bid either way.
    low_kwh = store.reserve_kwh - energy_gained(store, -bid_kw, _SECOND_H)
    high_kwh = store.capacity_kwh - energy_gained(store, bid_kw, _SECOND_H)
    lost_minutes, wear = 0, 0.0
    for minute in range(60):
        up_kwh = energy_gained(store, bid_kw * calls[minute, 0], 1 / 60)
        down_kwh = energy_gained(store, bid_kw * calls[minute, 1], 1 / 60)
        if linear and low_kwh < energy_kwh + down_kwh and energy_kwh + up_kwh < high_kwh:
            energy_kwh += up_kwh + down_kwh
            wear += wear_cost(store, bid_kw * calls[minute, 1], 1 / 60)
            continue
        full = energy_kwh > store.capacity_kwh - _ROUNDING and down_kwh == 0
        empty = energy_kwh < store.reserve_kwh + _ROUNDING and up_kwh == 0
        if linear and (full or empty):
            lost_minutes += 1
            continue
        lost = False
        for called in activation[minute]:
            power_kw = bid_kw * called
            if linear and low_kwh < energy_kwh < high_kwh:
                energy_kwh += energy_gained(store, power_kw, _SECOND_H)
            else:
                least_kw, most_kw = power_range(store, energy_kwh, _SECOND_H)
                lost |= min(-least_kw, most_kw) < bid_kw * (1 - _ROUNDING)
                power_kw = min(max(power_kw, least_kw), most_kw)
                energy_kwh = energy_after(store, energy_kwh, power_kw, _SECOND_H)
            wear += wear_cost(store, power_kw, _SECOND_H)
        lost_minutes += lost
    return lost_minutes, wear, energy_kwh


@njit(cache=True)
def _rest(store: StorePhysics, energy_kwh: float) -> tuple[float, float]:
    """An hour at the steady power that ends half full, or as near as the power allows."""
    gain_kwh = (store.capacity_kwh + store.reserve_kwh) / 2 - energy_kept(store, energy_kwh, 1.0)
    least_kw, most_kw = power_range(store, energy_kwh, 1.0)
    power_kw = min(max(power_to_gain(store, gain_kwh, 1.0), least_kw), most_kw)
    return wear_cost(store, power_kw, 1.0), energy_after(store, energy_kwh, power_kw, 1.0)
