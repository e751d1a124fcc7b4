# A home with PV and a battery on a wholesale tariff. The charges are illustrative.
version: 1
kind: home

data:
  synthetic_days: 90      # used only when there are no files
  # files: [meter.csv, prices/]
step: 30min               # for speed; remove it on 5-minute data, where it understates savings

household:
  timezone: Australia/Sydney
  # synthetic_heat_kwh_per_day: 8    # or `heat: COLUMN`; either needs a heat_pump

site:
  battery:
    power_kw: 5
    capacity_kwh: 13.5
    efficiency: 0.95
    self_discharge_per_day: 0.002
    wear_cost_per_kwh: 0.03
    reserve_soc: 0.1
  # heat_pump: {power_kw: 1, cop: 3.5}
  # heat_store: {power_kw: 10, capacity_kwh: 12, self_discharge_per_day: 0.12}
  # appliances:           # on top of the load in the data
  #   - {kind: single-run, name: dishwasher, power_kw: 1.2, hours: 1.5,
  #      windows: [{start: 19:00, end: 07:00}], usual_start: 20:00}
  #   - {kind: interruptible, name: pool pump, power_kw: 1.1, hours: 5,
  #      windows: [{start: 07:00, end: 20:00}]}
  #   - {kind: ev, name: car, power_kw: 7, capacity_kwh: 60, arrival_soc: 0.65, target_soc: 0.8,
  #      windows: [{start: 18:00, end: 07:00, days: weekdays}]}
  import_limit_kw: 14
  export_limit_kw: 5
  tariff:
    kind: wholesale       # or flat, time-of-use, plan or series; these charges are before GST
    loss_factor: 1.05
    network_per_kwh: 0.05
    network_periods:
      - {start: 15:00, end: 21:00, price_per_kwh: 0.22}
    other_per_kwh: 0.03
    export_periods:
      - {start: 10:00, end: 15:00, price_per_kwh: -0.012}
      - {start: 16:00, end: 21:00, price_per_kwh: 0.025}
    daily_charge: 1.10
    # demand_charge: {start: 15:00, end: 21:00, days: weekdays, price_per_kw_day: 0.30}

control:
  policies: [default, receding-horizon, self-consumption]
  # models: {price: rippr, load_kw: linear, pv_kw: linear}
  current_price: known

errors:
  generator: blended
  levels: [0, 0.25, 0.5, 0.75, 1]
