from .forecast import Forecast as Forecast
from .history import History as History
from .protocol import Forecaster as Forecaster
