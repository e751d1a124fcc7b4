# Which plan and which battery suit a home. `gridcast advise` runs this on your own files.
version: 1
kind: advice

data:
  synthetic_days: 60      # used only when there are no files
  # files: [meter.csv, prices/]

# Without plans, labelled examples are compared.
# plans:
#   - tariff: {kind: plan, file: plan.json}
#   - name: My current plan
#     tariff: {kind: flat, buy_per_kwh: 0.33, sell_per_kwh: 0.05, daily_charge: 1.10}

batteries:
  sizes_kwh: [5, 10, 13.5, 20]
  price_per_kwh: 600      # assumed, after any rebate; use your quote
  installation: 2000
  life_years: 12
