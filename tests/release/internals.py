"""All that these tests need from outside the public API. When a module moves, mend it here."""

from dispatch.policies.catalog import POLICY_NAMES as POLICY_NAMES
from forecasting.catalog import MODEL_NAMES as MODEL_NAMES
from pipelines.batches.planning import Batch as Batch
from pipelines.cli import app as app
from pipelines.live.opening import open_service as open_service
from pipelines.live.settings import Live as Live
from pipelines.scenario.loading import load_scenario as load_scenario
from pipelines.scenario.loading import study_of as study_of
from pipelines.scenario.rippr_settings import load_settings as load_settings
from pipelines.scenario.study import directly as directly
from pipelines.scenario.study import run_study as run_study
