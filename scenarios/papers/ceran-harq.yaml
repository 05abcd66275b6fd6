# Ceran, Gündüz and György, "Average Age of Information with Hybrid ARQ under a Resource
# Constraint", IEEE Transactions on Wireless Communications, 2019. Five sources on two channels
# have a budget of 0.4 sends each, so the steady bound is the optimum under that budget.
slots: 30000
discount: 1
channels: 2
sources:
  - {count: 5, tasks: [{model: combining.py:Combining}]}
policies:
  - {policy: maf, label: never repeat}
  - mgf-stationary
