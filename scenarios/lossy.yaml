# Unequal loss: each drone draws its own loss rate, once, from the scenario's seed.
extends: fleet.yaml
replications: 10
params: {worst: 0.8}
network:
  links: [{from: drone, to: receiver, loss: {uniform: [0, worst]}}]
