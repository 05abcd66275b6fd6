# Maatouk, Kriouile, Assaad and Ephremides, "The Age of Incorrect Information: A New Performance
# Metric for Status Updates", IEEE/ACM Transactions on Networking, 2020.
slots: 30000
discount: 1
channels: 1
sources:
  - {link: {loss: 0.2}, tasks: [{model: incorrect.py:Incorrect}]}
policies:
  - {policy: maf, label: always send}
  - mgf
