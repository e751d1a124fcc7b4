"""A community as two deployments: the day-ahead consensus, and the real-time step."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Community, Tomorrow
from coordination.community.real_time import MEASURED, real_time_step
from coordination.homes import DAY, Homes
from coordination.predictions import Predictor
from dispatch.model.physics import energy_after
from feeders.arrays import Floats
from feeders.clock import format_duration
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.synthetic import synthetic_homes
from forecasting.storage.archive import load_archive, save_archive
from pipelines.live.community_state import RealTimeState
from pipelines.live.connection import Connection
from pipelines.live.connections.community import CommunityMqtt
from pipelines.live.jobs import Job, Outcome
from pipelines.live.publishing import publish
from pipelines.live.readings import HomeReading, fresh_readings, read_readings
from pipelines.live.settings import Live
from pipelines.scenario.neighbourhood import load_homes
from pipelines.studies.community.settings import CommunityScenario

_SIMULATED, _VERSION = "simulated batteries", 1
_NEAR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class CommunityService:
    """Without data files the homes are synthetic. Without live readings too, their batteries are
    simulated."""

    scenario: CommunityScenario
    live: Live
    connections: tuple[Connection, ...] = ()

    def jobs(self) -> list[Job]:
        if self.scenario.forecast.sees_future:
            raise InputError("forecast.model: generated errors need the future; name a forecaster")
        if not self._synthetic and self._simulates:
            raise InputError(
                "real_time.measurements: name the file that holds the live readings, or give a "
                "broker with --mqtt"
            )
        step = self.scenario.real_time.step
        minutes, rest = divmod(step.total_seconds(), 60)
        on_the_clock = f"*/{minutes:.0f} * * * *" if not rest and not 60 % minutes else None
        return [
            Job("real-time", on_the_clock or format_duration(step), self.follow, step),
            Job("day-ahead", "30 23 * * *", self.commit, "30min", self._lacks_commitment),
        ]

    def commit(self, now: pd.Timestamp) -> Outcome:
        """Plan today if it has no commitment, and from noon on plan tomorrow."""
        dates = [] if self._file(now).exists() else [now.normalize()]
        dates += [now.normalize() + DAY] if now.hour >= 12 else []
        messages, problems = list[str](), list[str]()
        for date in dates:
            homes = self._history(date, now, problems)
            community = self.scenario.community(homes.names)
            prediction = Predictor(homes, self.scenario.forecast).predict(date)
            start_kwh = self._expected_kwh(community, date, problems)
            plan = plan_day_ahead(
                Tomorrow.of(community, homes.day_from(date), prediction, start_kwh)
            )
            problems += self._announce(Commitment.of(plan), now)
            messages.append(f"committed {date:%Y-%m-%d}, peak {plan.total_kw.abs().max():,.1f} kW")
        return self._outcome("; ".join(messages) or "today is committed already", problems)

    def follow(self, now: pd.Timestamp) -> Outcome:
        """Publish the controls of the interval in progress."""
        if not self._file(now).exists():
            return Outcome(
                f"no controls, since {now:%Y-%m-%d} has no commitment yet", degraded=True
            )
        commitment, settings = Commitment.load(self._file(now)), self.scenario.real_time
        time, homes = now.floor(settings.step), list(commitment.homes)
        readings, problems = self._readings(commitment, now)
        energy_kwh = readings["energy_kwh"].reindex(homes).to_numpy(float)
        state = RealTimeState.load(self._state_file, homes, problems)
        renewed = self._renewed(commitment, time, energy_kwh, state, problems)
        commitment = renewed or commitment
        controls = real_time_step(
            commitment, time, readings, settings.step, settings.control, state.errors
        )
        answered = controls[controls["answered"]].drop(columns="answered")
        silent = list(controls.index[~controls["answered"]])
        committed_kw = controls["committed_kw"].sum()
        expected_kw = controls["meter_kw"].fillna(controls["committed_kw"]).sum()
        document = {
            "synthetic": self._synthetic,
            "time": time,
            "valid_until": time + settings.step + self.live.grace,
            "committed_kw": committed_kw,
            "expected_kw": expected_kw,
            "homes": answered.round(4).to_dict("index"),
            "silent": silent,
        }
        problems += publish(self.live, document, "controls", self.connections)
        problems += self._announce(renewed, now) if renewed else []
        problems += [f"no fresh reading from {show_names(silent)}"] if silent else []
        ahead_kwh = energy_kwh - commitment.planned_kwh(*commitment.slot(time))
        state.save(self._state_file, time, np.nan_to_num(ahead_kwh))
        if self._simulates:
            self._simulate(commitment, time, readings, controls)
        return self._outcome(
            f"{expected_kw:,.1f} kW against {committed_kw:,.1f} kW committed", problems
        )

    def _announce(self, commitment: Commitment, now: pd.Timestamp) -> list[str]:
        """Save and publish a commitment. Returns what failed."""
        commitment.save(self._file(commitment.times[0]))
        meter_kw = commitment.schedules.meter_kw
        document = {
            "synthetic": self._synthetic,
            "issued": now,
            "start": commitment.times[0],
            "step": commitment.step,
            "times": list(commitment.times),
            "total_kw": meter_kw.sum(axis=0),
            "meter_kw": dict(zip(commitment.homes, meter_kw.round(4).tolist(), strict=True)),
        }
        return publish(self.live, document, "commitment", self.connections)

    def _renewed(
        self,
        commitment: Commitment,
        time: pd.Timestamp,
        energy_kwh: Floats,
        state: RealTimeState,
        problems: list[str],
    ) -> Commitment | None:
        """A new commitment for the rest of the day, if one is due and this step has made none."""
        if not self.scenario.real_time.recommit_every or state.time == time:
            return None
        try:
            recommitter = self.scenario.recommitter(self.scenario.community(state.homes))
            if recommitter and recommitter.is_due(commitment, time):
                return recommitter.renewed(commitment, time, energy_kwh, state.errors)
        except InputError as error:
            problems.append(f"the commitment stands, since {error}")
        return None

    def _expected_kwh(
        self, community: Community, date: pd.Timestamp, problems: list[str]
    ) -> Floats | None:
        """What the batteries will hold at the start of a day, if they were read just before it."""
        state = RealTimeState.load(self._state_file, list(community.homes), problems)
        if state.time is None or state.ahead_kwh is None or not date - _NEAR <= state.time < date:
            return None
        return community.initial_kwh + state.ahead_kwh

    @property
    def _brokers(self) -> list[CommunityMqtt]:
        return [one for one in self.connections if isinstance(one, CommunityMqtt)]

    @property
    def _simulates(self) -> bool:
        return not (self.scenario.real_time.measurements or self._brokers)

    @property
    def _state_file(self) -> Path:
        return self.live.out / f"{'synthetic-' if self._synthetic else ''}real-time.gridcast"

    @property
    def _synthetic(self) -> bool:
        return not self.scenario.data.files

    def _file(self, time: pd.Timestamp) -> Path:
        folder = "synthetic-commitments" if self._synthetic else "commitments"
        return self.live.out / folder / f"{time:%Y-%m-%d}.gridcast"

    def _outcome(self, message: str, problems: list[str]) -> Outcome:
        label = " (synthetic)" if self._synthetic else ""
        return Outcome("; ".join([message + label, *problems]), degraded=bool(problems))

    def _lacks_commitment(self, now: pd.Timestamp) -> str | None:
        if self._file(now).exists():
            return None
        homes = self._history(now.normalize(), now, [])
        self.scenario.community(homes.names).prices(homes.day_from(now.normalize()))
        return "today has no commitment"

    def _homes(self, date: pd.Timestamp) -> Homes:
        scenario, step = self.scenario, self.scenario.real_time.step
        if self._synthetic:
            days, count = scenario.data.synthetic_days, scenario.synthetic_count
            frames = synthetic_homes(count, days + 1, scenario.data.seed, step, date - days * DAY)
            return scenario.members(Homes(*frames, synthetic=True))
        return scenario.members(load_homes(scenario.data, step, 0, scenario.timezone)[0])

    def _history(self, date: pd.Timestamp, now: pd.Timestamp, problems: list[str]) -> Homes:
        """The intervals before `date` that have ended. Those not yet metered are gaps."""
        homes = self._homes(date).coarser(self.scenario.step)
        first = max(homes.load_kw.index[0], date - self.live.history_days * DAY)
        index = pd.date_range(first, date - homes.step, freq=homes.step, unit="ns")
        known = index[index + homes.step <= now]
        load_kw, pv_kw = (x.reindex(known).reindex(index) for x in (homes.load_kw, homes.pv_kw))
        needed = self.scenario.forecast.history_needed(homes.step)
        if len(short := load_kw.columns[load_kw.count() < needed // homes.step]):
            raise InputError(
                f"planning {date:%Y-%m-%d} needs {format_duration(needed)} of history from the "
                f"last {self.live.history_days} days, which {show_names(short)} lacks"
            )
        recent = load_kw.loc[min(date, now) - self.live.stale_meter :]
        if len(stale := recent.columns[recent.count() == 0]):
            problems.append(f"the meter data of {show_names(stale)} is stale")
        return replace(homes, load_kw=load_kw, pv_kw=pv_kw)

    def _readings(
        self, commitment: Commitment, now: pd.Timestamp
    ) -> tuple[pd.DataFrame, list[str]]:
        if self._simulates:
            return self._simulated_readings(commitment, now), []
        sources: list[Callable[[], Iterable[HomeReading]]] = [one.readings for one in self._brokers]
        if path := self.scenario.real_time.measurements:
            sources.append(partial(read_readings, path))
        heard, problems = list[HomeReading](), []
        for source in sources:
            try:
                heard += source()
            except InputError as error:
                problems.append(str(error))
        table, faults = fresh_readings(heard, commitment, now, self.live.stale_soc)
        return table, problems + faults

    def _simulated_readings(self, commitment: Commitment, now: pd.Timestamp) -> pd.DataFrame:
        time = now.floor(self.scenario.real_time.step)
        homes = self._homes(now.normalize()).select(list(commitment.homes))
        energy_kwh = commitment.planned_kwh(*commitment.slot(time))
        if (path := self.live.out / "simulated.gridcast").exists():
            state = load_archive(path, _SIMULATED, _VERSION)
            if state["homes"] == list(commitment.homes):
                energy_kwh = state["energy_kwh"].get(time.isoformat(), energy_kwh)
        values = homes.load_kw.loc[time], homes.pv_kw.loc[time], energy_kwh
        return pd.DataFrame(dict(zip(MEASURED, values, strict=True)))

    def _simulate(
        self,
        commitment: Commitment,
        time: pd.Timestamp,
        readings: pd.DataFrame,
        controls: pd.DataFrame,
    ) -> None:
        """Keep the energy at both ends of the interval, so that a repeated run changes nothing."""
        step, before_kwh = self.scenario.real_time.step, readings["energy_kwh"].to_numpy()
        hours = step.total_seconds() / 3600
        after_kwh = energy_after(
            commitment.fleet, before_kwh, controls["battery_kw"].to_numpy(), hours
        )
        energies = {time.isoformat(): before_kwh, (time + step).isoformat(): after_kwh}
        state = {"homes": list(commitment.homes), "energy_kwh": energies}
        save_archive(self.live.out / "simulated.gridcast", _SIMULATED, _VERSION, state)
