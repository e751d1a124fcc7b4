# Homes under nested congestion limits follow a target profile at least loss.
version: 1
kind: feeder

data:
  synthetic_days: 31      # used only when there are no files
  # files: [load_kwh.csv, pv_kwh.csv]    # one column a home

step: 1h
days: 3                   # the last of the data, unless start or end is set

# Without a tree, it is the IEEE European LV feeder with six congestion points.
# tree:
#   homes: [shop]
#   points:
#     - {name: main, limit_kw: 40, homes: [a, b]}
#     - {name: lane, parent: main, limit_kw: 12, export_limit_kw: 8, homes: [c, d]}

devices:
  batteries: 16           # a number to place at random, or a list of homes
  heat_pumps: 16
  curtailment: on-off     # or continuous

forecast:
  model: auto             # or a forecaster by name; blended-error, the thesis's, sees the future

tolerance_kw: 4
widening_kw: 4
margin_cost: 20           # higher keeps more days feasible, and curtails more
methods:
  - perfect-information   # the bound
  - receding-horizon
  - local-look-ahead
  - local-rules
  - receding-horizon-paper
  - no-control
