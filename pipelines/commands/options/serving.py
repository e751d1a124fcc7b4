"""The options that `serve` and `check` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a bundled scenario's name.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="For plans, models and the store. Default: live/NAME."),
]
RegionOption = Annotated[str | None, typer.Option(help="Follow AEMO's prices here: NSW1.")]
SocOption = Annotated[
    str | None, typer.Option(metavar="FILE|URL", help="The measured state of charge.")
]
WebhookOption = Annotated[str | None, typer.Option(metavar="URL", help="Post each plan here.")]
MqttOption = Annotated[
    str | None, typer.Option(metavar="URL", help="An MQTT broker: mqtt://HOST:PORT.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: battery.power_kw=10."),
]


def live_changes(
    out: Path | None,
    region: str | None,
    soc: str | None,
    webhook: str | None,
    mqtt: str | None,
    assignments: list[str] | None,
) -> dict[str, Any]:
    """The options as changes to a scenario. Their paths start in the working folder."""
    from pipelines.live.settings import is_address
    from pipelines.scenario.loading import parse_assignments

    if soc and not is_address(soc):
        soc = str(Path(soc).expanduser().absolute())
    given = {"out": out and str(out.absolute()), "region": region, "soc": soc, "webhook": webhook}
    changes = {f"live.{key}": value for key, value in (given | {"mqtt.url": mqtt}).items() if value}
    return changes | parse_assignments(assignments or [])
