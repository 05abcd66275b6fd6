# Gu, Wang, Chen, Li and Vucetic, "Optimizing Information Freshness in Two-Hop Status Update Systems
# under a Resource Constraint", IEEE Journal on Selected Areas in Communications, 2021, with no
# limit on forwarding.
slots: 30000
discount: 1
channels: 1
sources:
  - tasks: [{model: relay.py:Relay}]
policies:
  - {policy: relay.py:insistent, label: insistent}
  - mgf
