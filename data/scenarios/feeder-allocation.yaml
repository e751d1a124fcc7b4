# For `gridcast batch feeder-allocation`: devices and profiles placed at random, under tight limits.
version: 1
kind: feeder

data:
  synthetic_days: 31      # used only when there are no files

days: 1
tightness:
  congestion: 0.4

batch:
  sweep:
    allocation: [1, 2, 3, 4, 5, 6, 7, 8]
  figures: [methods.*.feasible_share, methods.*.loss_kwh, methods.*.violation_kwh]
