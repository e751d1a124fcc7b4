# Home batteries agree on a smooth profile a day ahead, then keep to it in real time.
version: 1
kind: community

data:
  synthetic_days: 28      # used only when there are no files
  # files: [load_kwh.csv, pv_kwh.csv]    # one column a home; add any weather forecasts

step: 30min
days: 2                   # the last of the data, unless start or end is set

battery: {power_kw: 2, capacity_kwh: 6, efficiency: 0.95}
tariff:
  kind: time-of-use
  buy_per_kwh: 0.22
  buy_periods: [{start: "07:00", end: "22:00", price_per_kwh: 0.36}]
  sell_per_kwh: 0.06

billing: S1               # S1: no curtailment; S2: curtailment; S3: also no pay for exports
willingness: 1            # 0 lets no bill rise; or a value for each home
participation: 1          # a share of the homes, or a list

forecast:
  model: auto             # or any forecaster; smooth-error and blended-error see the future

reserve:
  coverage: 0.3           # hold back storage for this interval of the total's energy

real_time:
  step: 5min
  soc_band: 0.5           # how far a battery may stray from its plan
  # recommit_every: 6h                   # plan the rest of the day again
  # measurements: readings.csv           # for `gridcast serve`, unless it has --mqtt
