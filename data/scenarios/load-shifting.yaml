# Homes move their appliances' cycles on a signal, under ever more constraints.
version: 1
kind: load-shifting

data:
  synthetic_days: 59      # used only when there are no files
  # files: [plugs.csv, prices/]    # load and a column for each appliance; prices are optional
synthetic_homes: 14

# cycles: cycles.csv      # a table of cycles, in place of detecting them
# appliances: {Plug 3: dishwasher, Heater: fixed}    # where a name does not tell the kind

signal:
  model: default          # forecasts the spot price, on a wholesale tariff
  notice: 12h             # each day's signal is sent at noon the day before
  # file: signal.csv      # levels by month, type of day and hour, in place of prices

constraints:
  longest_delay_h: 24                                       # C1
  meter_limits:                                             # C2, as for an Italian 3 kW contract
    - {power_kw: 14, seconds: 2}
    - {power_kw: 4.2, seconds: 120}
    - {power_kw: 3.3, seconds: 10920}
  away: [{start: 08:00, end: 17:00, days: weekdays}]        # C3
  dryer_within_h: 3                                         # C4
  meals:                                                    # C5
    - {start: 07:00, end: 08:00}
    - {start: 12:30, end: 13:30}
    - {start: 18:00, end: 19:00}
  climate_ahead_h: 4                                        # C6
  quiet: [{start: 00:00, end: 06:00}]                       # C7

# homes:
#   House2: {constraints: {away: []}}

# Without a tariff, an illustrative one is used: wholesale if the data has prices, else time-of-use.
# tariff:
#   kind: time-of-use
#   buy_per_kwh: 0.25
#   buy_periods: [{start: 15:00, end: 21:00, price_per_kwh: 0.55}]
