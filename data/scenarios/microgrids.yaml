# Microgrids plan a day at midnight, then hold to the plan second by second within the grid's limits.
version: 1
kind: microgrids

grid:
  name: town              # made up; or pandapower:case14
  # files: [case57.m]     # a MATPOWER case, a pandapower JSON file, or CINELDI's tables

data:
  synthetic_days: 35      # used only when there are no files
  # files: [homes.csv]    # the load and PV of some homes, which the microgrids are drawn from

# start: 2025-02-04T11:00 # by default 11:00 to 13:00 on the last whole day
# homes: {3: 60, 4: 90}   # by default one for each 0.9 kW of a bus's load
pv_share: 0.5

tariff:
  kind: time-of-use
  buy_per_kwh: 0.22
  buy_periods: [{start: "15:00", end: "21:00", price_per_kwh: 0.45}]
  sell_per_kwh: 0.05

plan:
  slot: 15min
  model: profile
  pv_quantile: 0.25       # a surplus can be curtailed, but a shortfall must be bought

control:
  slice: 15s
  methods: [spread, paper, naive, offline]
  rating_share: 0.9       # leaves room for losses and reactive power
  verify_ac: true

trading:
  distance: 0.5           # prefer near neighbours
