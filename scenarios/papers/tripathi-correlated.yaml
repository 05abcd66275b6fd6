# Tripathi and Modiano, "Optimizing Age of Information with Correlated Sources", MobiHoc, 2022.
slots: 30000
discount: 1
channels: 1
sources:
  - tasks: [{model: correlated.py:Pair}]
policies:
  - {policy: correlated.py:by_lot, label: by lot, first: 0.7}
  - mgf
