# The heat store that lets a wind farm and a deep well heat 100 houses all year.
version: 1
kind: heat-store

data:
  files: []               # none: a typical year of Sand Point, Alaska, from measurements
  # files: [helsinki.epw] # TMY3, EPW, or a table of temperature and wind over one year or more

district:
  houses:                 # one entry for each kind of house
    - {count: 100, floor_m2: 180, heater_kw: 7, setpoint_c: 21, band_c: 0.5}
  wind: {rated_kw: 700, hub_m: 50}
  store: {charge_efficiency: 0.9, discharge_efficiency: 0.9, loss_per_hour: 0.002}
  most_curtailed: 0.1
  well:                   # assumed: kW of heat = a x power^2 + b x power + c
    extraction_kw: [15, 77, 150]
    delivered: [-0.012, 4.3, 10]
    extracted: [-0.011, 3.3, 10]
    injection_kw: [50, 375, 700]
    injected: [-0.0004, 0.95, 0]

costs:                    # assumed, in dollars to build
  store_per_kwh: 30
  wind_per_kw: 2500
  well: 1500000
  interest: 0.06
  life_years: 25

method: {steps: 1252, gap: 0.01}
