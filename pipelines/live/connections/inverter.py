"""Commanding an inverter through the user's scripts, under the guard of the expiry automation.

What the inverter was last told is kept in Home Assistant, not here. So it outlives a restart of
either side, and shows when the automation has taken the battery back.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from feeders.errors import InputError
from feeders.services.home_assistant import EntityState, HomeAssistantClient
from pipelines.live.overrides import Mode

# The entities of data/home-assistant/gridcast.yaml.
_TIMER = "timer.gridcast_plan"
_COMMAND = "input_text.gridcast_command"
_EXPIRY_SCRIPT = "input_text.gridcast_expiry_script"
_AUTOMATION = "automation.gridcast_plan_expired"

_UNCERTAIN = "changing"
"""Stands for the command while a script runs, and after one that failed part of the way."""


@dataclass(frozen=True)
class InverterCommand:
    """A mode, with the power to charge or export at."""

    mode: Mode
    power_kw: float | None = None

    def __str__(self) -> str:
        return self.mode if self.power_kw is None else f"{self.mode} {self.power_kw:.2f} kW"

    @classmethod
    def from_text(cls, text: str) -> Self | None:
        mode, _, power = text.removesuffix(" kW").partition(" ")
        try:
            return cls(Mode(mode), float(power) if power else None)
        except ValueError:
            return None

    def is_close_to(self, other: Self, tolerance_kw: float) -> bool:
        difference_kw = abs((self.power_kw or 0) - (other.power_kw or 0))
        return self.mode is other.mode and (difference_kw < tolerance_kw or not difference_kw)


@dataclass(frozen=True)
class Inverter:
    """An inverter behind Home Assistant. `scripts` must have one for self-consumption."""

    client: HomeAssistantClient
    scripts: Mapping[Mode, str]
    tolerance_kw: float

    def require_guard(self) -> None:
        """Raises InputError unless the package is installed and its automation is on."""
        for entity in (_TIMER, _COMMAND, _EXPIRY_SCRIPT):
            self._state(entity)
        if self._state(_AUTOMATION).text != "on":
            raise InputError(f"{_AUTOMATION} is turned off")

    def follow(self, command: InverterCommand, lasting_s: float) -> None:
        """Have the inverter follow a command for a time. A script runs only if that is a change."""
        self.require_guard()
        if lasting_s <= 0:
            raise InputError("the plan had expired, so it was not sent")
        if self._state(_EXPIRY_SCRIPT).text != self.scripts[Mode.SELF_CONSUME]:
            self._set(_EXPIRY_SCRIPT, self.scripts[Mode.SELF_CONSUME])
        self.client.call("timer.start", entity_id=_TIMER, duration=math.ceil(lasting_s))
        if self._state(_AUTOMATION).attributes.get("current"):
            raise InputError("the expiry automation is still running; the next plan will be sent")
        in_force = InverterCommand.from_text(self._state(_COMMAND).text)
        if in_force is None or not command.is_close_to(in_force, self.tolerance_kw):
            self._run_script(command)

    def _run_script(self, command: InverterCommand) -> None:
        script = self.scripts[command.mode]
        power = {} if command.power_kw is None else {"power_kw": round(command.power_kw, 2)}
        self._set(_COMMAND, _UNCERTAIN)
        # Otherwise a power cut could bring back an older command, which the inverter has left.
        self.client.call("homeassistant.save_persistent_states")
        try:
            self.client.call(script, **power)
        except InputError as error:
            with suppress(InputError):  # or the timer runs out by itself, with the same result
                self.client.call("timer.finish", entity_id=_TIMER)
            raise InputError(f"{script} failed, so the plan was expired ({error})") from None
        self._set(_COMMAND, str(command))

    def _state(self, entity: str) -> EntityState:
        state = self.client.state(entity)
        if state is None or state.text == "unavailable":
            raise InputError(f"Gridcast's package is not installed: there is no {entity}")
        return state

    def _set(self, entity: str, text: str) -> None:
        self.client.call("input_text.set_value", entity_id=entity, value=text)
