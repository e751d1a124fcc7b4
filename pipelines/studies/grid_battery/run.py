"""The stages of the `grid-battery` study."""

from pipelines.scenario.study import Study
from pipelines.studies.grid_battery.settings import GridBatteryScenario
from pipelines.studies.single_site.run import ingest, run

STUDY = Study(GridBatteryScenario, run, check=ingest)
