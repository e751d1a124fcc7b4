"""The training data of the linear model and the trees, which one pass over the history gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.exogenous import effect_on_target, inputs_ahead
from forecasting.inputs.features import Features, features, stacked
from forecasting.models.base import recency
from forecasting.models.baselines import profile_score
from forecasting.threads import in_threads

_MOST_ORIGINS = 24_000
_MOST_FINE_ORIGINS = 8_000  # on a fine step each origin costs more, and neighbours say the same
_ORIGINS_PER_DAY = 48
_MOST_KNOTS = 24
_BLOCK_INTERVALS = 12_000  # a block's tables then fit in the processor's cache
_DAILY_SHARE = 0.3
_WITHOUT_WEATHER = 0.15  # the share that is kept of the origins without a weather forecast


@dataclass(frozen=True, eq=False)
class Block:
    """Some origins of one series, at the leads that `knots` gives, and what came to pass."""

    past: HistoryArrays
    inputs: Features
    target: Floats
    weight: Floats


def training_blocks(pasts: Sequence[HistoryArrays]) -> list[Block]:
    most = _MOST_FINE_ORIGINS if pasts[0].per_day > 48 else _MOST_ORIGINS
    leads, parts = knots(pasts[0].steps), []
    for past in pasts:
        inputs_ahead(past)  # worked out once, before the threads ask for it
        days = (past.end - past.first) // past.per_day
        origins = past.training_origins(min(most // len(pasts) + 1, _ORIGINS_PER_DAY * days))
        if effect := effect_on_target(past):  # the time before it calls for other coefficients
            has_weather = effect.series.is_fresh[origins - 1]
            if has_weather.mean() > _WITHOUT_WEATHER:
                is_drawn = np.random.default_rng(0).random(len(origins)) < _WITHOUT_WEATHER
                origins = origins[has_weather | is_drawn]
        length = min(_BLOCK_INTERVALS, 1500 * past.end // len(origins))
        cuts = np.flatnonzero(np.diff((origins - origins[0]) // length)) + 1
        parts += [(past, some) for some in np.split(origins, cuts)]
    return in_threads(lambda part: _block(*part, leads), parts)


def knots(steps: int) -> Ints:
    """Every lead of a short horizon; of a long one, the first few and then ever fewer."""
    if steps <= _MOST_KNOTS:
        return np.arange(steps)
    rising = np.linspace(0, 1, _MOST_KNOTS) ** 2 * (steps - _MOST_KNOTS)
    return np.arange(_MOST_KNOTS) + np.round(rising).astype(np.intp)


def feature_rows(past: HistoryArrays, inputs: Features, base: Floats) -> Floats:
    """Features for a correction to `base`, against which every guess at the level is stated."""
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | inputs.context
    columns |= {
        "zero": inputs.context["zero"] - base,
        "base": base,
        "base_over_profile": base - profile_score(past, inputs),
        "last_level": inputs.levels["last"],
    }
    return stacked(columns, inputs.shape).reshape(len(columns), -1).T


def training_rows(
    blocks: Sequence[Block],
    leads: range,
    most: int,
    base_of: Callable[[HistoryArrays, Features], Floats],
) -> tuple[Floats, Floats]:
    """Up to `most` rows from these leads, and the corrections that they called for.

    A row is drawn as often as its weight says, so that the rows need no weights of their own.
    """
    fitted = blocks[0].inputs.leads
    # A knot stands for the leads around it, but the first leads differ most from one another.
    spans = np.gradient(fitted) if len(fitted) > 1 else np.ones(1)
    by_lead = np.sqrt(spans) * np.isin(fitted, leads)
    chances = [block.weight * by_lead for block in blocks]
    daily = [block.past.is_same_time_of_day(block.inputs.origins) for block in blocks]
    is_daily = np.concatenate(daily)
    boost = np.clip(_DAILY_SHARE / max(is_daily.mean(), 1e-9), 1, 4)
    chance = np.concatenate(chances) * np.where(is_daily, boost, 1)[:, None]
    count, totals = min(most, 2 * int(np.count_nonzero(chance))), chance.cumsum()
    if count < 4:  # PV that has never seen the sun: there is nothing to correct
        first = blocks[0]
        rows = feature_rows(first.past, first.inputs, base_of(first.past, first.inputs))
        return np.zeros((8, rows.shape[1])), np.zeros(8)
    draws = (np.arange(count) + np.random.default_rng(leads.start).random(count)) / count
    origins, columns = np.divmod(np.searchsorted(totals, draws * totals[-1]), len(fitted))

    parts, first_origin = [], 0
    for block in blocks:
        drawn = slice(*np.searchsorted(origins, [first_origin, first_origin + len(block.target)]))
        pairs = origins[drawn] - first_origin, columns[drawn]
        first_origin += len(block.target)
        if len(pairs[0]):
            inputs = block.inputs.pairs(*pairs)
            base = base_of(block.past, inputs)
            parts.append((feature_rows(block.past, inputs, base), block.target[pairs] - base[:, 0]))
    return np.concatenate([rows for rows, _ in parts]), np.concatenate([one for _, one in parts])


def _block(past: HistoryArrays, origins: Ints, leads: Ints) -> Block:
    inputs = features(past, origins, leads)
    target, weight = inputs.targets(past)
    return Block(past, inputs.in_single_precision(), target, weight * recency(past, origins))
