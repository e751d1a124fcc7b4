"""Home Assistant's states and services over REST, and its long-term statistics over WebSocket."""

import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import pandas as pd
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from feeders.errors import InputError
from feeders.series.track import market_times
from feeders.services.web import DownloadError, WebClient, host_of, is_loopback, token_in

TOKEN_VARIABLE = "GRIDCAST_HOME_ASSISTANT_TOKEN"
FIVE_MINUTES, HOUR = pd.Timedelta(minutes=5), pd.Timedelta(hours=1)

_PERIODS = {FIVE_MINUTES: "5minute", HOUR: "hour"}
_KW_IN = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_KWH_IN = {"Wh": 0.001, "kWh": 1.0, "MWh": 1000.0}
_SILENT = logging.Logger(__name__, logging.CRITICAL)  # at DEBUG, websockets would log the token


@dataclass(frozen=True)
class EntityState:
    """An entity as it is now. Home Assistant gives every state as text."""

    entity: str
    text: str
    attributes: Mapping[str, Any]

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")

    @property
    def is_energy(self) -> bool:
        return self.unit in _KWH_IN

    def number(self) -> float:
        """Raises InputError for `unavailable`, `unknown` or any other word."""
        try:
            if math.isfinite(number := float(self.text)):
                return number
        except ValueError:
            pass
        raise InputError(f"{self.entity} is {self.text[:40]!r}")

    def power_kw(self) -> float:
        return self._converted(_KW_IN)

    def energy_kwh(self) -> float:
        return self._converted(_KWH_IN)

    def _converted(self, factors: Mapping[str, float]) -> float:
        number = self.number()
        if self.unit not in factors:
            unit = self.unit[:20] or "no unit"
            raise InputError(f"{self.entity} is in {unit}, not in {', '.join(factors)}")
        return number * factors[self.unit]


class HomeAssistantClient(WebClient):
    """Signs in with the long-lived token in GRIDCAST_HOME_ASSISTANT_TOKEN.

    No request is repeated, since a service may write to an inverter.
    """

    def __init__(self, url: str, timeout_s: float = 5.0) -> None:
        if not (token := token_in(TOKEN_VARIABLE)):
            raise InputError(f"{TOKEN_VARIABLE} is not set")
        super().__init__(token, attempts=1, timeout_s=timeout_s)
        self.url = url.rstrip("/")

    def version(self) -> str:
        return str(self.get_json(f"{self.url}/api/config", dict).get("version"))

    def state(self, entity: str) -> EntityState | None:
        """None if there is no such entity."""
        try:
            state = self.get_json(f"{self.url}/api/states/{entity}", dict)
        except DownloadError as error:
            if error.status == 404:
                return None
            raise
        return EntityState(entity, str(state.get("state")), state.get("attributes") or {})

    def services(self) -> set[str]:
        """All that can be called, as `domain.service`."""
        domains = self.get_json(f"{self.url}/api/services", list)
        return {f"{each['domain']}.{name}" for each in domains for name in each["services"]}

    def call(self, service: str, **fields: object) -> None:
        """Call `domain.service`, and wait until it has finished."""
        self.post(f"{self.url}/api/services/{service.replace('.', '/')}", _encoded(fields))

    def show(self, entity: str, state: str, attributes: Mapping[str, object]) -> None:
        """Set a state that is only for display. It moves no device."""
        body = _encoded({"state": state, "attributes": attributes})
        self.post(f"{self.url}/api/states/{entity}", body)

    @contextmanager
    def statistics(self) -> Iterator["Statistics"]:
        """A signed-in WebSocket for the length of a `with` block."""
        host = host_of(self.url)
        try:
            with connect(
                f"ws{self.url[len('http') :]}/api/websocket",
                open_timeout=self.timeout_s,
                close_timeout=1,
                max_size=self.largest_bytes,
                logger=_SILENT,
                proxy=None if is_loopback(self.url) else True,
            ) as socket:
                yield Statistics(socket, self.token, self.timeout_s)
        except InputError as error:
            raise InputError(f"{host}: {error}") from None
        except TimeoutError:
            raise InputError(f"{host}: no statistics in {self.timeout_s:g} s") from None
        except (OSError, WebSocketException) as error:
            raise InputError(f"{host}: the WebSocket failed ({type(error).__name__})") from None
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{host}: the statistics are not Home Assistant's") from None


class Statistics:
    """The recorder's statistics. It keeps hourly ones for good, and five-minute ones for days."""

    def __init__(self, socket: ClientConnection, token: str, timeout_s: float) -> None:
        self._socket, self._timeout_s, self._ids = socket, timeout_s, count(1)
        self._receive()
        socket.send(json.dumps({"type": "auth", "access_token": token}))
        if self._receive()["type"] != "auth_ok":
            raise InputError(f"the token in {TOKEN_VARIABLE} was refused")

    def power_kw(
        self, entities: Sequence[str], start: pd.Timestamp, end: pd.Timestamp, step: pd.Timedelta
    ) -> pd.Series:
        """The sum of sensors' mean power, in each interval for which all of them have it.

        A sensor may measure power, or count energy. `step` is `FIVE_MINUTES` or `HOUR`.
        """
        known = self._ask("recorder/get_statistics_metadata", statistic_ids=list(entities))
        measures = {each["statistic_id"]: each["unit_class"] for each in known}
        for entity in entities:
            if measures.get(entity) not in ("power", "energy"):
                raise InputError(f"{entity} has no statistics of power or energy")
        rows = self._ask(
            "recorder/statistics_during_period",
            statistic_ids=list(entities),
            start_time=start.isoformat(),
            end_time=end.isoformat(),
            period=_PERIODS[step],
            types=["mean", "change"],
            units={"power": "kW", "energy": "kWh"},
        )
        powers = [_mean_kw(rows.get(entity, []), measures[entity], step) for entity in entities]
        return pd.concat(powers, axis=1, sort=True).sum(axis=1, skipna=False).dropna()

    def _ask(self, command: str, **fields: object) -> Any:
        self._socket.send(json.dumps({"id": next(self._ids), "type": command, **fields}))
        reply = self._receive()
        if not reply["success"]:
            raise InputError(f"{command} failed: {str(reply['error']['message'])[:200]}")
        return reply["result"]

    def _receive(self) -> Any:
        return json.loads(self._socket.recv(self._timeout_s))


def _mean_kw(rows: list[dict[str, Any]], measure: str, step: pd.Timedelta) -> pd.Series:
    table = pd.DataFrame(rows, columns=["start", "mean", "change"], dtype=float)
    table.index = market_times(table["start"].to_numpy() // 1000)
    if measure == "power":
        return table["mean"]
    # After a gap, a counter's change holds all the energy of the gap too.
    follows_on = table.index.to_series().diff() == step
    return table["change"].where(follows_on & (table["change"] >= 0)) / (step / HOUR)


def _encoded(fields: Mapping[str, object]) -> bytes:
    return json.dumps(fields).encode()
