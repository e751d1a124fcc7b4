"""The stages of the `home` study."""

from pipelines.scenario.study import Study
from pipelines.studies.home.settings import HomeScenario
from pipelines.studies.single_site.run import ingest, run

STUDY = Study(HomeScenario, run, check=ingest)
