# Three homes with shared PV move their appliances, with and without a term that flattens the load.
# The appliances, batteries and tariff are the paper's; the bundled habits and sun are synthetic.
version: 1
kind: appliances

# appliances: my-appliances.csv   # in place of the bundled table
days: 3
seed: 0

homes:
  - name: home 1
    battery: {capacity_kwh: 12, initial_soc: 0.35, power_kw: 3.5, discharge_power_kw: 3,
              charge_efficiency: 0.98, discharge_efficiency: 0.99}
    least_charge_kw: 1
    least_discharge_kw: 1
  - name: home 2
    battery: {capacity_kwh: 10, initial_soc: 0.45, power_kw: 4, discharge_power_kw: 3.5,
              charge_efficiency: 0.98, discharge_efficiency: 0.99}
    least_charge_kw: 0.5
    least_discharge_kw: 1.5
  - name: home 3
    battery: {capacity_kwh: 15, initial_soc: 0.25, power_kw: 3, discharge_power_kw: 2.5,
              charge_efficiency: 0.98, discharge_efficiency: 0.99}
    least_charge_kw: 0.5
    least_discharge_kw: 0.5

pv:
  series: pv              # of the data, forecast at each midnight; null for the paper's sun, below
  scale: 3.4              # the sample's 5 kW roof, made as large as the paper's plant
  peak_kw: 17.25          # 116.64 m2 at 0.22 kW/m2, less the paper's five losses
  shape: [0, 0, 0, 0, 0, 0, 0.1, 0.2, 0.5, 0.8, 0.9, 0.95,
          1, 1, 0.95, 0.82, 0.53, 0.15, 0.08, 0, 0, 0, 0, 0]

tariff:
  kind: time-of-use
  buy_per_kwh: 0.22419
  buy_periods:
    - {start: 18:00, end: 23:00, price_per_kwh: 0.32629}
    - {start: 19:00, end: 22:00, price_per_kwh: 0.51792}
# tariff: {kind: wholesale, network_per_kwh: 0.10}   # plans on forecast prices

weights: {meter: 0.1}     # flattens what the meter imports; or `weights: paper`
