# The main job: backtest price forecasts, then trade a battery against perfect foresight.
version: 1
kind: market

data:
  synthetic_days: 42      # used only when there are no files and no region
  # files: [prices/]      # AEMO's monthly files, or any table of times and prices
  # region: NSW1          # or download from AEMO

forecast:
  models: [default, rippr, elm, seasonal-naive, persistence]
  horizon: 24h
  every: 6h
  refit_every: 56d

dispatch:
  policies: [default, receding-horizon]
  model: rippr            # what the receding horizon plans on
  refresh: 2h             # a new forecast this often; a new plan every interval
  current_price: known

battery:
  power_kw: 50000
  capacity_kwh: 80000
  efficiency: 0.91
  initial_soc: 0.5
