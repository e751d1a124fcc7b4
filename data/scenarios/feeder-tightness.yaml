# For `gridcast batch feeder-tightness`: each kind of bound, tightened in turn.
version: 1
kind: feeder

data:
  synthetic_days: 31      # used only when there are no files

days: 1

batch:
  cases:
    base: {}
    devices 0.8: {tightness.devices: 0.8}
    devices 0.6: {tightness.devices: 0.6}
    devices 0.4: {tightness.devices: 0.4}
    congestion 0.8: {tightness.congestion: 0.8}
    congestion 0.6: {tightness.congestion: 0.6}
    congestion 0.4: {tightness.congestion: 0.4}
    market 0.75: {tightness.market: 0.75}
    market 0.5: {tightness.market: 0.5}
    market 0.25: {tightness.market: 0.25}
  figures: [methods.*.feasible_share, methods.*.loss_kwh, methods.*.violation_kwh]
