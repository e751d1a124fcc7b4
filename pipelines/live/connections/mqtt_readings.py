"""What the equipment has reported over MQTT: its latest values, and their means by interval."""

from collections import defaultdict, deque
from collections.abc import Iterable
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.site import Site
from feeders.clock import MARKET_TZ, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.track import from_series
from feeders.services.mqtt import MqttMessage
from pipelines.live.connection import Reading
from pipelines.live.connections.charge import CHARGE_KEYS, charge_share

_STEP = pd.Timedelta(minutes=5)
_HELD_S = 600  # how long a power stands for, unless another follows it
_INTERVALS_AVERAGED = 3
_POWERS = ("battery_kw", "load_kw", "pv_kw")
_KEYS = (*CHARGE_KEYS, *_POWERS, "ev_soc")
_MOST_SAMPLES = 20_000
_MOST_PROBLEMS = 10
_LARGEST_POWER_KW = 1e7


class _Sample(NamedTuple):
    second: float
    value: float


class HeardReadings:
    """Readings come to `topic` as a JSON object, or to `topic/KEY` as one value.

    One thread may `hear` while another reads.
    """

    def __init__(self, topic: str, site: Site) -> None:
        self._topic, self._capacity_kwh = topic, site.physics.battery.capacity_kwh
        self._appliances = [appliance.name for appliance in site.appliances]
        self._lock = Lock()
        self._charge: _Sample | None = None
        self._vehicles: dict[str, float] = {}
        self._vehicles_heard = 0.0
        self._powers: dict[str, deque[_Sample]] = defaultdict(lambda: deque(maxlen=_MOST_SAMPLES))
        self._problems: dict[str, str] = {}

    def hear(self, message: MqttMessage) -> None:
        """Take a reading whole, or else keep the reason for the next plan's notes."""
        if not message.payload:  # which only clears a retained message
            return
        try:
            self._take(message)
        except InputError as error:
            self.report(message.topic, f"a reading was ignored: {error}")

    def report(self, topic: str, problem: str) -> None:
        with self._lock:
            if len(self._problems) < _MOST_PROBLEMS:
                self._problems[topic] = problem

    def latest(self, now: pd.Timestamp) -> Reading | None:
        """The newest values, dated by the charge. Each problem is handed over once."""
        oldest = now.timestamp() - _HELD_S
        with self._lock:
            problems, self._problems = tuple(self._problems.values()), {}
            newest = {key: samples[-1] for key, samples in self._powers.items()}
            powers = {key: power.value for key, power in newest.items() if power.second > oldest}
            charge, vehicles = self._charge, self._vehicles if self._vehicles_heard > oldest else {}
        if not (charge or powers or vehicles or problems):
            return None
        return Reading(
            time=pd.Timestamp(charge.second, unit="s", tz=MARKET_TZ) if charge else now,
            soc=charge.value if charge else None,
            battery_kw=powers.get("battery_kw"),
            load_kw=powers.get("load_kw"),
            pv_kw=powers.get("pv_kw"),
            ev_soc=vehicles,
            problems=problems,
        )

    def interval_means(self, names: Iterable[str], now: pd.Timestamp) -> Dataset | None:
        """The mean `load` or `pv` in each recent interval that has ended and was mostly heard."""
        starts = pd.date_range(
            end=now.floor(_STEP) - _STEP, periods=_INTERVALS_AVERAGED, freq=_STEP
        )
        seconds = starts[0].timestamp() + np.arange(len(starts) * _STEP.seconds)
        tracks = []
        for name in names:
            with self._lock:
                samples = list(self._powers.get(f"{name}_kw", ()))
            if not samples:
                continue
            heard, values = np.array(samples).T
            in_force = np.searchsorted(heard, seconds, side="right") - 1
            known = (in_force >= 0) & (seconds - heard[in_force] < _HELD_S)
            by_second = np.where(known, values[in_force], np.nan).reshape(len(starts), -1)
            table = pd.DataFrame(by_second, starts).dropna(thresh=_STEP.seconds // 2)
            tracks.append(from_series(table.mean(axis=1), _STEP, name=name, unit="kW"))
        dataset = Dataset(tracks)
        return dataset if dataset.tracks else None

    def _take(self, message: MqttMessage) -> None:
        key = message.topic.removeprefix(self._topic).removeprefix("/")
        reading = {key: message.json()} if key else message.json()
        if not isinstance(reading, dict) or reading.keys().isdisjoint(_KEYS):
            raise InputError(f"{message.topic[:200]} has none of {', '.join(_KEYS)}")
        if message.retain and "time" not in reading:
            return  # its age is unknown, and a fresh one will follow
        second = _second_of(reading)
        has_charge = not reading.keys().isdisjoint(CHARGE_KEYS)
        charge = _Sample(second, charge_share(reading, self._capacity_kwh)) if has_charge else None
        powers = {key: _power(key, reading[key]) for key in _POWERS if reading.get(key) is not None}
        vehicles = _vehicles(reading["ev_soc"], self._appliances) if "ev_soc" in reading else None
        with self._lock:
            if charge and not (self._charge and self._charge.second > second):
                self._charge = charge
            if vehicles is not None and second >= self._vehicles_heard:
                self._vehicles, self._vehicles_heard = vehicles, second
            for key, power in powers.items():
                if not self._powers[key] or second >= self._powers[key][-1].second:
                    self._powers[key].append(_Sample(second, power))


def _second_of(reading: dict[str, Any]) -> float:
    now = pd.Timestamp.now(MARKET_TZ)
    time = parse_time(str(reading["time"])[:40]) if "time" in reading else now
    if time > now + _STEP:
        raise InputError("it is dated in the future; does its time lack an offset?")
    return float(time.timestamp())


def _power(key: str, value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < _LARGEST_POWER_KW:
        raise InputError(f"{key} is not a number of kW")
    return float(value)


def _vehicles(shares: object, appliances: list[str]) -> dict[str, float]:
    if not isinstance(shares, dict):
        raise InputError('write ev_soc as {"NAME": 0.55}, or as {} when none is plugged in')
    if unknown := set(shares) - set(appliances):
        raise InputError(f"the site has no appliance named {min(unknown)[:40]!r}")
    return {name: charge_share({"soc": share}, 1.0) for name, share in shares.items()}
