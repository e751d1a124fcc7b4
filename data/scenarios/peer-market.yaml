# Neighbours trade what their PV and batteries leave over, and the grid's operator prices out harm.
version: 1
kind: peer-market

grid:
  name: village           # a made-up low-voltage grid of 12 buses
  # files: [feeder.json]  # a MATPOWER case, a pandapower JSON file, or CINELDI's tables

data:
  synthetic_days: 2       # used only when there are no files
  # files: [homes.csv]    # the load and PV of some homes, given to the members in turn

step: 1min

members:                  # `members: []` puts one at each bus that has a load
  - {name: hall, bus: 1, pv_scale: 1.5, battery: {power_kw: 3, capacity_kwh: 6}}
  - {name: bakery, bus: 2, pv_scale: 0}
  - {name: flats, bus: 3, pv_scale: 0}
  - {name: cottage, bus: 4, pv_scale: 0.5}
  - {name: dairy, bus: 5, pv_scale: 3, battery: {power_kw: 5, capacity_kwh: 8}}
  - {name: orchard, bus: 6, pv_scale: 3, battery: {power_kw: 3, capacity_kwh: 4}}
  - {name: shop, bus: 7, pv_scale: 0, partner_cost_per_kwh: {dairy: -0.01}}
  - {name: clinic, bus: 8, pv_scale: 0}
  - {name: school, bus: 9, pv_scale: 1, battery: {power_kw: 2, capacity_kwh: 2}}
  - {name: mill, bus: 10, pv_scale: 2}
  - {name: stables, bus: 11, pv_scale: 2, battery: {power_kw: 3, capacity_kwh: 3}}
  - {name: vineyard, bus: 12, pv_scale: 2.5, battery: {power_kw: 3, capacity_kwh: 3}}

tariff: {kind: flat, buy_per_kwh: 0.30, sell_per_kwh: 0.05}

operator:
  highest_voltage_pu: 1.03
  highest_loading: 0.8

compare_with_central: true
