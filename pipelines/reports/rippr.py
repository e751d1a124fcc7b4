"""Report sections on RIPPR: the modes of a window, and the path of the swarm."""

import pandas as pd
import plotly.graph_objects as go

from feeders.clock import Duration, format_duration, parse_duration
from forecasting.history import History
from forecasting.rippr.models import latest_modes
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.tuning import Tuning
from pipelines.reports import charts
from pipelines.reports.builder import Report


def add_modes(report: Report, history: History, settings: RipprSettings) -> None:
    """Chart the decomposition of the window that ends at the history's origin."""
    modes = latest_modes(history, settings)
    figure = charts.panels({name: modes[[name]] for name in modes}, panel_height=68)
    figure.update_traces(line={"color": charts.COLOURS[0], "width": 1})
    report.figure(
        "RIPPR's modes",
        figure.update_yaxes(title_font_size=11, tickfont_size=10, nticks=3),
        f"The last window of {history.name}, with its outliers clipped, split into "
        f"{settings.modes} modes at alpha {settings.alpha:g}, slowest first. With the residual "
        "they add up to the signal, and each has an ELM of its own.",
    )
    report.attach("modes", modes.reset_index())


def tuning_report(found: Tuning, history: History, horizon: Duration, synthetic: bool) -> Report:
    """The page that `gridcast tune` writes."""
    settings, path = found.settings, found.path
    report = Report(
        f"RIPPR tuning: {history.name}",
        f"For {format_duration(parse_duration(horizon))} ahead, on data up to "
        f"{history.origin:%Y-%m-%d %H:%M}.",
        synthetic,
        {
            "settings": settings.model_dump(),
            "fitness": found.fitness,
            "untuned_fitness": found.untuned_fitness,
            "won": found.won,
        },
    )
    report.headline("Modes", str(settings.modes))
    report.headline("Alpha", f"{settings.alpha:,g}")
    report.headline("Fitness", f"{found.fitness:.4f}", f"untuned {found.untuned_fitness:.4f}")
    report.section(
        "The search",
        "Fitness is the walk-forward RMSE as a share of persistence's, plus a penalty for each "
        f"mode. Lower is better. {verdict(found)}",
    )
    report.table(
        "folds",
        "Fitness in each fold",
        found.folds.reset_index(),
        "The swarm never saw the last fold, so that is the fair test of its best settings.",
        {"untuned": ".4f", "best": ".4f"},
    )
    report.figure("Path of the swarm", _path(path), "Each dot is a particle at one iteration.")
    by_iteration = path.groupby("iteration")["fitness"]
    course = {"best so far": by_iteration.min().cummin(), "swarm median": by_iteration.median()}
    report.figure("Convergence", charts.lines(pd.DataFrame(course), "Fitness", "Iteration", True))
    report.attach("path", path)
    add_modes(report, history, settings)
    return report


def verdict(found: Tuning) -> str:
    """Whether the search changed the settings, and to what, in a sentence."""
    if not found.won:
        return "Nothing clearly beat the starting settings on unseen data, so they are kept."
    chosen = found.settings
    return (
        f"The best settings also won on unseen data: a window of {chosen.window_days} days, "
        f"{chosen.hidden_nodes} hidden nodes, regularisation {chosen.regularisation:g} and "
        f"{chosen.lags} lags."
    )


def _path(path: pd.DataFrame) -> go.Figure:
    leaders = path[path["fitness"] < path["fitness"].cummin().shift(fill_value=float("inf"))]
    dots = {
        "color": path["fitness"],
        "cmax": path["fitness"].quantile(0.95),
        "cmin": path["fitness"].min(),
        "colorscale": "Viridis",
        "colorbar": {"title": "Fitness", "thickness": 14},
        "size": 9,
    }
    rings = {"symbol": "circle-open", "size": 16, "color": charts.COLOURS[1]}
    figure = go.Figure(
        [
            go.Scatter(
                x=rows["alpha"],
                y=rows["modes"],
                text="iteration " + rows["iteration"].astype(str),
                name=name,
                mode=mode,
                marker=marker,
            )
            for name, rows, mode, marker in [
                ("particles", path, "markers", dots),
                ("each new best", leaders, "lines+markers", rings),
            ]
        ]
    )
    figure.update_layout(xaxis_type="log", yaxis_dtick=1, hovermode="closest")
    return charts.styled(figure, "Modes (K)", "Alpha", height=420)
