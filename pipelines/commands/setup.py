"""`gridcast init` and `gridcast check`: setting a site up to be served."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from feeders.errors import InputError
from pipelines.commands.options.serving import (
    Assignments,
    MqttOption,
    OutOption,
    RegionOption,
    ScenarioArgument,
    SocOption,
    WebhookOption,
    live_changes,
)

app = typer.Typer()

_NEEDS_MENDING = 1


class SiteKind(StrEnum):
    HOME = "home"
    GRID_BATTERY = "grid-battery"


class TariffKind(StrEnum):
    WHOLESALE = "wholesale"
    AMBER = "amber"
    TIME_OF_USE = "time-of-use"
    FLAT = "flat"


@app.command()
def init(
    scenario: Annotated[Path, typer.Argument(help="The file to write.")] = Path("site.yaml"),
    kind: Annotated[SiteKind, typer.Option(help="What the site is.")] = SiteKind.HOME,
    region: Annotated[str | None, typer.Option(help="Its market region: NSW1.")] = None,
    data: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A meter's file; repeat for more.")
    ] = None,
    power_kw: Annotated[float, typer.Option(help="The battery's power.")] = 5.0,
    capacity_kwh: Annotated[float, typer.Option(help="Its usable energy.")] = 13.5,
    tariff: Annotated[
        TariffKind, typer.Option(help="How a home is billed.")
    ] = TariffKind.WHOLESALE,
    home_assistant: Annotated[
        str | None, typer.Option(metavar="URL", help="Home Assistant's address.")
    ] = None,
    mqtt: MqttOption = None,
    systemd: Annotated[
        bool, typer.Option("--systemd", help="Also write gridcast.service beside the scenario.")
    ] = False,
) -> None:
    """Write a commented scenario for your site. No file is overwritten."""
    from feeders.options import parse_region
    from pipelines.live.starter import SiteAnswers, scenario_text, unit_text
    from pipelines.output import staged

    unit = scenario.with_name("gridcast.service")
    region = region and parse_region(region)
    answers = SiteAnswers(
        kind.value, region, data or [], power_kw, capacity_kwh, tariff.value, home_assistant, mqtt
    )
    # With --systemd, a scenario that exists is the one to serve.
    texts = {} if systemd and scenario.exists() else {scenario: scenario_text(answers, scenario)}
    texts |= {unit: unit_text(scenario)} if systemd else {}
    for path in texts:
        if path.exists():
            raise InputError(f"{path} exists already; edit it, or name another file")
    for path in answers.files:
        if not path.exists():
            raise InputError(f"{path}: no such file")
    for path, text in texts.items():
        with staged(path) as draft:
            draft.write_text(text, "utf-8")
            if path == scenario:
                _require_valid(draft)
        print(f"Wrote {path}")
    print(f"Put your own figures in {scenario}, and then run: gridcast check {scenario}")


def _require_valid(draft: Path) -> None:
    from pipelines.live.opening import open_service

    try:
        open_service(draft)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{draft}: ")) from None


@app.command()
def check(
    scenario: ScenarioArgument,
    out: OutOption = None,
    region: RegionOption = None,
    soc: SocOption = None,
    webhook: WebhookOption = None,
    mqtt: MqttOption = None,
    assignments: Assignments = None,
) -> None:
    """Try each of a scenario's files and connections, and say what to mend.

    It commands no equipment. The status is 1 if anything needs mending.
    """
    from pipelines.live.checking import findings
    from pipelines.live.jobs import market_now
    from pipelines.live.opening import ServedScenario

    changes, faults = live_changes(out, region, soc, webhook, mqtt, assignments), 0
    for finding in findings(ServedScenario(scenario, changes), market_now()):
        print(f"{'ok  ' if finding.ok else 'MEND'} {finding.subject}: {finding.found}", flush=True)
        if not finding.ok:
            print(f"     to mend it: {finding.mend}")
            faults += 1
    print(f"{faults} to mend." if faults else f"All is ready for: gridcast serve {scenario}")
    raise typer.Exit(_NEEDS_MENDING if faults else 0)
