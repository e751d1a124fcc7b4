"""Runs in EMHASS's own environment, and answers each line of JSON with another.

Start it with `python -I`, so that `emhass.py` beside it does not hide the package. A request names
a method of `Worker` under `call`, with its arguments. Units are EMHASS's: W, and $/kWh.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

import emhass
import pandas as pd
from emhass import utils
from emhass.forecast import Forecast
from emhass.optimization import Optimization

_STEP, _STEPS = pd.Timedelta(minutes=30), 48
_MIX = 0.5  # its default weight on the latest reading
_LOGGER = logging.getLogger("emhass")


class Worker:
    """One home's EMHASS. Its problem is built once and solved again, as its own server does."""

    def configure(self, settings: dict[str, Any], timezone: str) -> dict[str, Any]:
        """Start afresh from EMHASS's defaults, with these changes."""
        data = Path(emhass.__file__).with_name("data")
        paths = {"associations_path": data / "associations.csv"}
        config = asyncio.run(utils.build_config(paths, _LOGGER, data / "config_defaults.json"))
        if unknown := set(settings) - set(config):
            raise KeyError(f"EMHASS has no setting {unknown.pop()}")
        place = {"time_zone": timezone}
        params = asyncio.run(utils.build_params(paths, place, config | settings, _LOGGER))
        sections = utils.get_yaml_parse(params, _LOGGER)
        self.optimizer = Optimization(
            *sections, "unit_load_cost", "unit_prod_price", config["costfun"], paths, _LOGGER
        )
        self.timezone = timezone
        return {}

    def typical(self, time: str, past: list[float], days: int) -> dict[str, Any]:
        """Its `typical` method for so many days on: the mean of that month and weekday."""
        history = self._history(time, past).to_frame("load")
        # On the bare wall clock, so that a change of the clocks leaves no hole.
        history.index = history.index.tz_localize(None)
        times = self._times(time, days * _STEPS).tz_localize(None)
        profiles = [
            Forecast.get_typical_load_forecast(history, day)[0]["load"]
            for day in times.normalize().unique()
        ]
        return {"values": pd.concat(profiles).reindex(times).ffill().tolist()}

    def naive(self, time: str, past: list[float]) -> dict[str, Any]:
        """Its `naive` method: the same time yesterday."""
        forecast = Forecast.get_naive_load_forecast(self._history(time, past), self._times(time))
        return {"values": forecast.tolist()}

    def plan(
        self,
        time: str,
        series: dict[str, list[float]],
        latest: dict[str, float],
        options: dict[str, Any],
    ) -> dict[str, Any]:
        """The first step of its plan, with any `latest` readings mixed into their forecasts."""
        table = pd.DataFrame(series, self._times(time))
        for name in latest:
            table[name] = Forecast.get_mix_forecast(
                pd.DataFrame([latest]), table[name].copy(), 1 - _MIX, _MIX, name
            )
        plan = self.optimizer.perform_naive_mpc_optim(
            table, table["pv"], table["load"], _STEPS, **options
        )
        first = {name: float(plan[name].iloc[0]) for name in ("P_batt", "P_grid") if name in plan}
        return {"status": self.optimizer.optim_status, **first}

    def _times(self, start: str, count: int = _STEPS) -> pd.DatetimeIndex:
        return pd.date_range(start, periods=count, freq=_STEP).tz_convert(self.timezone)

    def _history(self, end: str, values: list[float]) -> pd.Series:
        return pd.Series(values, self._times(end, len(values)) - len(values) * _STEP)


def refuse_network(event: str, _: tuple[object, ...]) -> None:
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        raise RuntimeError("the benchmark allows EMHASS no network")


def main() -> None:
    sys.addaudithook(refuse_network)
    answers, sys.stdout = sys.stdout, sys.stderr
    worker = Worker()
    for line in sys.stdin:
        request, started = json.loads(line), time.process_time()
        answer = getattr(worker, request.pop("call"))(**request)
        answer["seconds"] = time.process_time() - started
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
