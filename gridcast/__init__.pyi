# ruff: noqa: F403
from coordination import *
from dispatch import *
from feeders import *
from forecasting import *
from pipelines.flows import run_scenario as run_scenario
from pipelines.running import StudyResult as StudyResult
from pipelines.running import run as run
from pipelines.tasks import backtest_task as backtest_task
from pipelines.tasks import forecast_task as forecast_task
from pipelines.tasks import read_task as read_task
from pipelines.tasks import replay_task as replay_task
from pipelines.tasks import run_task as run_task
