# Ceran, Gündüz and György, "Average Age of Information with Hybrid ARQ under a Resource
# Constraint", IEEE Transactions on Wireless Communications, 2019. Under a budget of sends, a
# mixture of two thresholds is optimal.
slots: 30000
discount: 1
max_age: 30
channels: 1
sources:
  - link: {loss: 0.3}
    energy: {harvest: 0.4, store: 100}
    tasks: [{error: age}]
policies:
  - {policy: maf, label: at once}
  - {policy: threshold.py:mixed, label: two thresholds, start: 3, chance: 0.857}
  - mgf-stationary
