"""Open-Meteo as a deployment's source of weather forecasts."""

import pandas as pd

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_count
from feeders.services.open_meteo import KEY_VARIABLE, OpenMeteoClient
from feeders.services.web import token_in
from pipelines.live.connection import Connection, Deployment, Finding
from pipelines.scenario.weather import WeatherSource

_REFRESH = pd.Timedelta(hours=3)  # the global models run every six hours
_RETRY = pd.Timedelta(minutes=30)
_STILL_GOOD = pd.Timedelta(hours=12)


class WeatherConnection(Connection):
    name = "Open-Meteo"

    def __init__(self, settings: WeatherSource, deployment: Deployment) -> None:
        self._settings, self._deployment = settings, deployment
        self._due: pd.Timestamp | None = None
        self.secrets = tuple(filter(None, [token_in(KEY_VARIABLE)]))

    def history(self, since: pd.Timestamp, now: pd.Timestamp) -> Dataset:
        places = self._settings.coordinates(self._deployment.region)
        with OpenMeteoClient(places, self._settings.model) as client:
            return Dataset(client.previous_runs(since, now, now))

    def fetch(self, now: pd.Timestamp) -> Dataset | None:
        """A new forecast every few hours. A failure is told only once the last one is old."""
        if self._due and now < self._due:
            return None
        self._due = now + _RETRY
        with self._impatient_client() as client:
            try:
                return Dataset(client.latest(now, reuse_for=_REFRESH))
            except InputError:
                if not client.has_latest(now, _STILL_GOOD):
                    raise
        return None

    def check(self, now: pd.Timestamp) -> list[Finding]:
        try:
            with self._impatient_client() as client:
                series = show_count(len(client.latest(now)), "forecast")
        except InputError as error:
            return [Finding(self.name, str(error), "check data.weather, and the network")]
        where = "your places" if self._settings.places else "the region's cities"
        return [Finding(self.name, f"{series} for {where}")]

    def _impatient_client(self) -> OpenMeteoClient:
        return OpenMeteoClient(
            self._settings.coordinates(self._deployment.region),
            self._settings.model,
            timeout_s=self._deployment.timeout.total_seconds(),
            patient=False,
        )
