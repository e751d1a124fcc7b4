"""Scores of a backtest. They use true values: no outlier is clipped here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from forecasting.evaluation.significance import diebold_mariano, wilcoxon
from forecasting.forecast import LEVELS, MASSES

_CHANCE_EDGES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7)


def pinball(quantile: Floats, actual: Floats, level: float | Floats) -> Floats:
    """The loss that the true quantile at `level` minimises."""
    miss = actual - quantile
    return np.maximum(level * miss, (level - 1) * miss)


def crps(quantiles: Floats, actual: Floats) -> Floats:
    """The continuous ranked probability score: twice the pinball loss, over all levels."""
    return np.asarray(2 * MASSES @ pinball(quantiles, actual, LEVELS[:, None]))


def score(table: pd.DataFrame) -> dict[str, float]:
    """Scores over the rows of a backtest that have an actual value.

    `relative_mae` is a share of the MAE of the same time yesterday. `mape` is a percentage, and
    leaves out actuals of zero. `pinball` is the mean over q10, the median and q90, and `coverage`
    the share of actuals from q10 to q90.
    """
    table = table[table["actual"].notna()]
    actual, median = table["actual"], table["forecast"]
    miss = (median - actual).abs()
    naive_mae = (table["yesterday"] - actual).abs().mean()
    quantiles = {0.1: table["q10"], 0.5: median, 0.9: table["q90"]}
    losses = [pinball(values, actual, level).mean() for level, values in quantiles.items()]
    scores = {
        "mae": miss.mean(),
        "rmse": np.sqrt((miss**2).mean()),
        "mape": 100 * (miss / actual.abs())[actual != 0].mean(),
        "relative_mae": miss.mean() / naive_mae if naive_mae > 0 else np.nan,
        "pinball": np.mean(losses),
        "crps": table["crps"].mean(),
        "coverage": actual.between(table["q10"], table["q90"]).mean(),
    }
    return {name: float(value) for name, value in scores.items()}


def mae_by_lead(table: pd.DataFrame, step: pd.Timedelta) -> pd.Series:
    """The MAE at each lead, which is counted to the end of the interval."""
    leads = (table["time"] - table["origin"] + step).rename("lead")
    return (table["forecast"] - table["actual"]).abs().groupby(leads).mean()


def mae_by_lead_band(table: pd.DataFrame, step: pd.Timedelta) -> pd.Series:
    """The MAE in bands of leads, by the middle of each, with the time of day taken out.

    Origins at fixed times tie each lead to a few times of day. Leads within the spacing of the
    origins are therefore scaled by how hard their intervals were: by the error of earlier
    forecasts of those very intervals, or if there are none, by that of the same time yesterday.
    Later bands are as wide as the spacing, and so each covers the whole day.
    """
    table = table[table["actual"].notna()]
    leads = ((table["time"] - table["origin"]) // step).to_numpy()
    gap = table["origin"].drop_duplicates().sort_values().diff().min()
    spacing = int(gap // step) if pd.notna(gap) else int(leads.max(initial=0)) + 1
    misses = (table["forecast"] - table["actual"]).abs()
    keys = [table[name] for name in ("series", "time") if name in table]
    difficulty = misses.where(leads >= spacing).groupby(keys).transform("mean")
    if difficulty.count() < 0.75 * len(table):
        difficulty = (table["yesterday"] - table["actual"]).abs()
    doubling = np.minimum(np.log2(leads + 1).astype(int), max(int(np.log2(spacing)) - 1, 0))
    bands = np.where(leads < spacing, doubling, spacing + leads // spacing)
    parts = pd.DataFrame({"lead": leads + 1, "miss": misses, "difficulty": difficulty}).dropna()
    means = parts.groupby(pd.Series(bands, table.index)).mean()
    relative = means["difficulty"] / parts["difficulty"].mean()
    adjusted = means["miss"] / relative.where(relative > 0)
    return adjusted.set_axis(pd.Index(means["lead"] * step, name="lead"))


def reliability(table: pd.DataFrame, spike_per_mwh: float) -> pd.DataFrame:
    """For bands of `p_spike`: its mean, the share of spikes that came, and the count of rows."""
    table = table[table["actual"].notna()]
    rows = pd.DataFrame({"forecast": table["p_spike"], "seen": table["actual"] > spike_per_mwh})
    bands = rows.groupby(np.digitize(rows["forecast"], _CHANCE_EDGES))
    return bands.mean().assign(intervals=bands.size()).reset_index(drop=True)


def leaderboard(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Backtests on the same origins, by model name, ranked by MAE.

    `p_diebold_mariano` and `p_wilcoxon` test whether the leader's absolute errors are smaller than
    each other model's; a small value means that its lead is unlikely to be luck.
    """
    board = pd.DataFrame([{"model": name, **score(table)} for name, table in tables.items()])
    board = board.sort_values("mae", kind="stable", ignore_index=True)
    leader = tables[board["model"][0]]
    others = [tables[name] for name in board["model"][1:]]
    board["p_diebold_mariano"] = [np.nan, *(diebold_mariano(leader, other) for other in others)]
    board["p_wilcoxon"] = [np.nan, *(wilcoxon(leader, other) for other in others)]
    return board
