# A loss model of your own.
extends: fleet.yaml
replications: 10
network:
  links: [{from: drone, to: receiver, loss: {model: my_loss.py:Jammer, period: 20, jammed: 5}}]
policies: [mgf, whittle, maf]
