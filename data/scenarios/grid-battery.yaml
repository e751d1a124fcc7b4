# A grid battery that trades on the spot price, under each policy.
version: 1
kind: grid-battery

data:
  synthetic_days: 75      # used only when there are no files and no region
  # files: [prices/]
  # region: NSW1

site:
  battery:
    power_kw: 50000
    capacity_kwh: 80000
    efficiency: 0.91

control:
  policies: [default, learned-value, sampled-paths, receding-horizon]
  # models: {price: rippr}    # without one, recent days stand for the future
  current_price: known

errors:
  levels: [0, 0.25, 0.5, 0.75, 1]
