"""`gridcast forecast`, `backtest`, `tune` and `perturb`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feeders.errors import InputError
from pipelines.commands.options.targets import Target, reads_target

if TYPE_CHECKING:
    from forecasting.ensemble import Ensemble
    from forecasting.history import History

app = typer.Typer()

_MODELS = (
    "default, linear, trees, rippr, rippr-paper, elm, profile, aemo, seasonal-naive or persistence"
)
Model = Annotated[str, typer.Option(metavar="NAME", help=f"{_MODELS}.")]
Horizon = Annotated[str, typer.Option(metavar="DURATION", help="How far ahead, such as 24h.")]
Every = Annotated[str, typer.Option(metavar="DURATION", help="Time between origins.")]
Start = Annotated[str, typer.Option("--from", metavar="TIME", help="The first origin.")]
End = Annotated[str, typer.Option("--to", metavar="TIME", help="Origins stop before this.")]
Out = Annotated[
    Path | None, typer.Option(metavar="F.csv", help="File to write. Default: standard output.")
]
Settings = Annotated[
    Path | None, typer.Option(metavar="PATH", help="RIPPR settings from `gridcast tune`.")
]
Spike = Annotated[float, typer.Option(help="The price that p_spike is the chance of passing.")]


@app.command()
@reads_target
def forecast(
    target: Target,
    horizon: Horizon = "24h",
    model: Annotated[str | None, typer.Option(metavar="NAME", help=f"{_MODELS}.")] = None,
    out: Out = None,
    settings: Settings = None,
    spike_per_mwh: Spike = 300.0,
    save_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the fitted model.")
    ] = None,
    load_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use a kept model instead of fitting one.")
    ] = None,
) -> None:
    """Forecast from the end of the data: origin,time,forecast,mean,q10,q90."""
    import pandas as pd

    from feeders.clock import count_steps
    from forecasting.evaluation.backtesting import price_risks
    from forecasting.storage.saving import save_forecaster
    from pipelines.output import check_csv, check_file, write_csv
    from pipelines.scenario.rippr_settings import settings_warnings

    check_csv(out)
    check_file(save_model)
    if load_model and (model or settings):
        raise InputError("a kept model has its own kind and settings; drop --model and --settings")
    if load_model:
        forecaster = _loaded(load_model, horizon)
    else:
        forecaster = _made(model or "default", settings).fit(target.histories, horizon)
    frames = []
    for history in target.histories:
        made = forecaster.predict(history)
        frame = made.to_frame().assign(**price_risks(made, history, spike_per_mwh))
        frame = frame.head(count_steps(horizon, history.step, "the horizon"))
        frames.append(frame.assign(series=history.name) if len(target.histories) > 1 else frame)
    _note_stand_in(target, [forecaster.name])
    for history in target.histories:
        missing = forecaster.layout.missing_from(history) if forecaster.layout else []
        target.dataset.notes += _input_notes(history, missing, horizon, target.dataset.notes)
    origin = target.histories[0].origin
    target.dataset.notes += settings_warnings(settings, [model or "default"], origin)
    if save_model:
        save_forecaster(forecaster, save_model)
    write_csv(target.labelled(pd.concat(frames)), out)


@app.command()
@reads_target
def backtest(
    target: Target,
    start: Start,
    end: End,
    horizon: Horizon = "24h",
    every: Every = "24h",
    model: Model = "default",
    out: Out = None,
    compare: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Score this model too; repeatable.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a report with charts here.")
    ] = None,
    refit_every: Annotated[
        str, typer.Option(metavar="DURATION", help="Time between fits.")
    ] = "28d",
    settings: Settings = None,
    spike_per_mwh: Spike = 300.0,
) -> None:
    """Walk a model forward through the past, and score it. Adds the column actual."""
    from feeders.clock import parse_time
    from forecasting.evaluation import backtesting
    from forecasting.evaluation.metrics import leaderboard
    from pipelines.output import check_csv, check_folder, staged, write_csv
    from pipelines.reports.forecasts import SCORE_FORMATS, backtest_report
    from pipelines.scenario.rippr_settings import settings_warnings
    from pipelines.terminal import progress, show_table

    check_csv(out)
    check_folder(report or Path())
    models = {name: _made(name, settings) for name in [model, *(compare or [])]}
    tables = {
        name: backtesting.backtest(
            forecaster,
            target.histories if len(target.histories) > 1 else target.history,
            horizon=horizon,
            every=every,
            start=start,
            end=end,
            refit_every=refit_every,
            spike_per_mwh=spike_per_mwh,
            progress=partial(progress, description=name),
        )
        for name, forecaster in models.items()
    }
    if tables[model]["actual"].isna().all():
        raise InputError(f"the data has no values from {start} to {end}, so nothing can be scored")
    _note_stand_in(target, list(models))
    target.dataset.notes += settings_warnings(settings, models, parse_time(start))
    if report:
        with staged(report) as draft:
            backtest_report(
                tables, target.histories, target.dataset, target.unit, spike_per_mwh
            ).write(draft)
        target.dataset.notes.append(f"the report is {report.resolve() / 'report.html'}")
    write_csv(target.labelled(tables[model]), out)
    title = "Scores on synthetic data" if target.dataset.synthetic else "Scores"
    board = leaderboard(tables).dropna(axis=1, how="all")
    show_table(board, title, SCORE_FORMATS, stderr=out is None or not out.is_file())


@app.command()
@reads_target
def tune(
    target: Target,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for settings.yaml and the plot.")
    ],
    horizon: Horizon = "24h",
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Use only data before this.")
    ] = None,
    particles: Annotated[int, typer.Option(help="Size of the swarm.")] = 10,
    iterations: Annotated[int, typer.Option(help="Moves of the swarm.")] = 20,
    penalty: Annotated[float, typer.Option(help="Fitness given up for each mode.")] = 0.001,
    seed: Annotated[int, typer.Option(help="Seeds the swarm.")] = 0,
    settings: Settings = None,
) -> None:
    """Search for RIPPR's settings with a particle swarm; keep the old unless the new win."""
    from forecasting.rippr import tuning
    from pipelines.output import check_folder, staged
    from pipelines.reports.rippr import tuning_report, verdict
    from pipelines.scenario.rippr_settings import FILE_NAME, load_settings, save_settings
    from pipelines.terminal import progress

    check_folder(out)
    history = target.history.until(end) if end else target.history
    found = tuning.tune(
        history,
        horizon,
        particles=particles,
        iterations=iterations,
        penalty=penalty,
        seed=seed,
        settings=load_settings(settings),
        progress=lambda moves: progress(moves, "Swarm"),
    )
    with staged(out) as draft:
        tuning_report(found, history, horizon, target.dataset.synthetic).write(draft)
        save_settings(found.settings, draft / FILE_NAME)
    print(
        f"{found.settings.modes} modes, alpha {found.settings.alpha:g}: fitness "
        f"{found.fitness:.4f} (untuned {found.untuned_fitness:.4f})\n{verdict(found)}\n"
        f"Use them with --settings {out / FILE_NAME}\nReport: {out.resolve() / 'report.html'}"
    )


@app.command()
@reads_target
def perturb(
    target: Target,
    nrmse: Annotated[
        float | None, typer.Option(help="A smooth profile with this RMSE over the mean: 0.3.")
    ] = None,
    mre: Annotated[
        float | None, typer.Option(help="A blend with this mean relative error: 0.25.")
    ] = None,
    q: Annotated[
        float | None, typer.Option("--q", help="A blend with this weight on the average day.")
    ] = None,
    horizon: Horizon = "24h",
    every: Every = "24h",
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Default: a day into the data.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Default: the last whole horizon.")
    ] = None,
    upper_factor: Annotated[float, typer.Option(help="Smooth: most multiple of the truth.")] = 3.0,
    balance: Annotated[float, typer.Option(help="Smooth: most error in total energy.")] = 0.01,
    nearest: Annotated[
        bool, typer.Option("--nearest", help="Smooth: settle for the largest error in reach.")
    ] = False,
    out: Out = None,
) -> None:
    """Generate forecasts with a chosen error from the true future, for sensitivity studies."""
    from feeders.clock import parse_duration
    from forecasting.evaluation import backtesting
    from forecasting.perturbation import generators
    from pipelines.output import check_csv, write_csv
    from pipelines.terminal import progress

    check_csv(out)
    if [nrmse, mre, q].count(None) != 2:
        raise InputError("give one of --nrmse, --mre and --q")
    truth = target.history
    generated = partial(
        backtesting.backtest,
        history=truth,
        horizon=horizon,
        every=every,
        start=start or truth.start + parse_duration("24h"),
        end=end or truth.origin - parse_duration(horizon) + truth.step,
        progress=progress,
    )
    if mre is not None:  # calibrated on the very origins that are written
        widest = generated(generators.BlendedError(truth, 1.0))[["forecast", "actual"]].to_numpy()
        q = generators.q_for(mre, generators.relative_error(*widest.T))
    generator = (
        generators.BlendedError(truth, q)
        if nrmse is None
        else generators.SmoothError(
            truth, nrmse, upper_factor=upper_factor, balance=balance, strict=not nearest
        )
    )
    table = generated(generator)
    shown = table[["origin", "time", "forecast", "actual"]].assign(sees_future=True)
    write_csv(target.labelled(shown), out)
    target.dataset.notes.append(f"{generator.name}: {generator.achieved(table)}")


def _made(name: str, settings: Path | None) -> "Ensemble":
    from forecasting.catalog import make_forecaster
    from pipelines.scenario.rippr_settings import load_settings

    return make_forecaster(name, load_settings(settings))


def _input_notes(
    history: "History", missing: list[str], horizon: str, said: list[str]
) -> list[str]:
    """What to say of inputs that are absent or stop short, unless it has been said."""
    notes = []
    if short := history.short_inputs(horizon):
        notes.append(f"the horizon runs past the end of {', '.join(short)}, which costs accuracy")
    if missing:
        notes.append(
            f"the model was fitted with {', '.join(missing)}, and is less accurate without"
        )
    return [note for note in notes if note not in said]


def _note_stand_in(target: Target, models: list[str]) -> None:
    if "aemo" in models and all(history.issued is None for history in target.histories):
        target.dataset.notes.append(
            "the files hold no forecasts by AEMO, so the results named aemo are the profile model's"
        )


def _loaded(path: Path, horizon: str) -> "Ensemble":
    from feeders.clock import format_duration, parse_duration
    from forecasting.storage.saving import load_forecaster

    model = load_forecaster(path)
    if model.layout and parse_duration(horizon) > model.layout.horizon:
        reach = format_duration(model.layout.horizon)
        raise InputError(f"{path}: the model reaches {reach} ahead, so --horizon can be no longer")
    return model
