# For `gridcast batch`: what each size of battery saves in three synthetic homes.
version: 1
kind: home
title: Battery sizes

data:
  synthetic_days: 42
  # files: [store/]       # many homes' meters and the prices; then set batch.sites
step: 30min

site:
  battery: {power_kw: 5, capacity_kwh: 10, wear_cost_per_kwh: 0.03}
  tariff: {kind: wholesale, network_per_kwh: 0.10, other_per_kwh: 0.03}

control:
  policies: [receding-horizon, self-consumption]
errors:
  levels: []

batch:
  # sites: all
  sweep:
    site.battery.capacity_kwh: [2.5, 5, 10, 20]
    data.seed: [0, 1, 2]
  figures: [policies.*.saving]
