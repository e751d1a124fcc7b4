# A battery bids each hour, a day ahead, on a market for frequency containment reserve (FCR-N).
version: 1
kind: reserve

data:
  synthetic_days: 108     # without files: 28 days of history, 50 to train on, and 30 unseen
  # files: [prices.csv]   # what each hour paid for a MW in reserve

frequency:
  nominal_hz: 50
  # files: [frequency/]   # in Hz, each second or finer; synthetic without files

# timezone: Europe/Helsinki

battery: {power_kw: 1000, capacity_kwh: 1512, efficiency: 0.95}

terms:
  dead_band_hz: 0.01
  full_activation_hz: 0.1
  bid_shares: [1.0, 0.8, 0.6]
  reputation_factor: 110  # $ for each MW that is unavailable for an hour

agents: [planner, paper]  # the first is charted and swept
training_days: 50
epochs: 35
sweep: [10, 30, 50, 70, 90, 110, 130, 150, 170, 190]
