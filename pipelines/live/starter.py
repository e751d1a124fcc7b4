"""A first scenario for a user's own site, with comments, and a systemd unit that serves it."""

import getpass
import json
import sys
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from forecasting.place import Place


@dataclass(frozen=True)
class SiteAnswers:
    """What `gridcast init` is told. The rest of the scenario is for the user to edit."""

    kind: str
    region: str | None
    files: list[Path]
    power_kw: float
    capacity_kwh: float
    tariff: str
    home_assistant: str | None
    mqtt: str | None

    @property
    def timezone(self) -> str:
        return Place.of_region(self.region).timezone or "Australia/Sydney"


def scenario_text(answers: SiteAnswers, path: Path) -> str:
    """The scenario that is to be saved at `path`. Its files are named from there if they can be."""
    folder = path.resolve().parent
    files = [one.resolve() for one in answers.files]
    named = [str(one.relative_to(folder) if one.is_relative_to(folder) else one) for one in files]
    return _rendered("scenario.yaml.j2", site=answers, files=named, name=path.name)


def unit_text(scenario: Path) -> str:
    """A unit that runs this installation of Gridcast, as this user."""
    scenario = scenario.resolve()
    words = [sys.executable, "-m", "pipelines", "serve", str(scenario)]
    # systemd would expand % and $ even inside quotes.
    command = " ".join(json.dumps(word, ensure_ascii=False) for word in words).replace("$", "$$")
    given = {"command": command, "folder": scenario.parent, "secrets": scenario.with_suffix(".env")}
    escaped = {key: str(value).replace("%", "%%") for key, value in given.items()}
    return _rendered("gridcast.service.j2", user=getpass.getuser(), **escaped)


def _rendered(template: str, **values: object) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["quoted"] = lambda value: json.dumps(value, ensure_ascii=False)
    return templates.get_template(template).render(values)
