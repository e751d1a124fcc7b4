# A battery and a heat store under HJB control, beside balance mode. The devices and the mesh are
# those of the paper's Table 1. The home is synthetic and the buying prices are illustrative.
version: 1
kind: energy-hub

data:
  synthetic_days: 200     # used only when there are no files
step: 1min
days:                     # with your own files, name their days, or leave this out for the last
  summer: 2025-01-16
  winter: 2025-07-16

household:
  load_scale: 0.4
  pv_scale: 0.3
  synthetic_heat_kwh_per_day: 3.5     # or `heat: COLUMN`

site:
  battery:
    power_kw: 0.75
    discharge_power_kw: 0.85
    capacity_kwh: 4.8
    reserve_soc: 0.2
    charge_efficiency: 0.865
    discharge_efficiency: 0.88
    standing_loss_kw: 0.011
    wear_cost_per_kw2h: 0.001
    # full_power_loss: 0.03
  heat_pump: {power_kw: 8, cop: 0.95}     # a resistive water heater
  heat_store:
    power_kw: 2.8
    discharge_power_kw: 5
    capacity_kwh: 3.5
    efficiency: 0.961
    standing_loss_kw: 0.024
    wear_cost_per_kw2h: 0.001
  tariff:
    kind: time-of-use
    buy_per_kwh: 0.20
    buy_periods:
      - {start: 23:00, end: 06:00, price_per_kwh: 0.10}
    sell_per_kwh: 0.0379

mesh: {charges: 100, controls: 100}
# fine_for: 4h            # then steps of `long_step`, for a quicker solution
laundry: {energy_kwh: 1.6, expected: 12:00, actual: 18:00}
