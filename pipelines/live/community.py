"""A community as two deployments: the day-ahead consensus, and the real-time step."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Tomorrow
from coordination.community.real_time import MEASURED, real_time_step
from coordination.homes import DAY, Homes
from coordination.predictions import Predictor
from dispatch.model.physics import energy_after
from feeders.clock import format_duration
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.synthetic import synthetic_homes
from forecasting.storage.archive import load_archive, save_archive
from pipelines.live.connection import Connection
from pipelines.live.jobs import Job, Outcome
from pipelines.live.publishing import publish
from pipelines.live.readings import read_readings
from pipelines.live.settings import Live
from pipelines.scenario.neighbourhood import load_homes
from pipelines.studies.community.settings import CommunityScenario

_SIMULATED, _VERSION = "simulated batteries", 1


@dataclass(frozen=True)
class CommunityService:
    """Without data files the homes are synthetic, and their batteries simulated."""

    scenario: CommunityScenario
    live: Live
    connections: tuple[Connection, ...] = ()

    def jobs(self) -> list[Job]:
        if self.scenario.forecast.sees_future:
            raise InputError("forecast.model: generated errors need the future; name a forecaster")
        if not (self._synthetic or self.scenario.real_time.measurements):
            raise InputError("real_time.measurements: name the file that holds the live readings")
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
            times = homes.day_from(date)
            prediction = Predictor(homes, self.scenario.forecast).predict(date)
            plan = plan_day_ahead(
                Tomorrow.of(self.scenario.community(homes.names), times, prediction)
            )
            self._file(date).parent.mkdir(parents=True, exist_ok=True)
            Commitment.of(plan).save(self._file(date))
            document = {
                "synthetic": self._synthetic,
                "issued": now,
                "times": list(times),
                "total_kw": plan.total_kw.tolist(),
                "meter_kw": dict(zip(homes.names, plan.schedules.meter_kw.round(4), strict=True)),
            }
            problems += publish(self.live, document, "commitment", self.connections)
            messages.append(f"committed {date:%Y-%m-%d}, peak {plan.total_kw.abs().max():,.1f} kW")
        return self._outcome("; ".join(messages) or "today is committed already", problems)

    def follow(self, now: pd.Timestamp) -> Outcome:
        """Publish the controls of the interval in progress."""
        if not self._file(now).exists():
            return Outcome(
                f"no controls, since {now:%Y-%m-%d} has no commitment yet", degraded=True
            )
        commitment, step = Commitment.load(self._file(now)), self.scenario.real_time.step
        time = now.floor(step)
        readings, problems = self._readings(commitment, now)
        controls = real_time_step(commitment, time, readings, step)
        answered = controls[controls["answered"]].drop(columns="answered")
        silent = list(controls.index[~controls["answered"]])
        committed_kw = controls["committed_kw"].sum()
        expected_kw = controls["meter_kw"].fillna(controls["committed_kw"]).sum()
        document = {
            "synthetic": self._synthetic,
            "time": time,
            "valid_until": time + step + self.live.grace,
            "committed_kw": committed_kw,
            "expected_kw": expected_kw,
            "homes": answered.round(4).to_dict("index"),
            "silent": silent,
        }
        problems += publish(self.live, document, "controls", self.connections)
        problems += [f"no fresh reading from {show_names(silent)}"] if silent else []
        if not self.scenario.real_time.measurements:
            self._simulate(commitment, time, readings, controls)
        return self._outcome(
            f"{expected_kw:,.1f} kW against {committed_kw:,.1f} kW committed", problems
        )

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
        if path := self.scenario.real_time.measurements:
            try:
                return read_readings(path, commitment, now, self.live.stale_soc)
            except InputError as error:
                return pd.DataFrame(columns=MEASURED, dtype=float), [str(error)]
        time = now.floor(self.scenario.real_time.step)
        homes = self._homes(now.normalize()).select(list(commitment.homes))
        energy_kwh = commitment.planned_kwh(*commitment.slot(time))
        if (path := self.live.out / "simulated.gridcast").exists():
            state = load_archive(path, _SIMULATED, _VERSION)
            if state["homes"] == list(commitment.homes):
                energy_kwh = state["energy_kwh"].get(time.isoformat(), energy_kwh)
        values = homes.load_kw.loc[time], homes.pv_kw.loc[time], energy_kwh
        return pd.DataFrame(dict(zip(MEASURED, values, strict=True))), []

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
