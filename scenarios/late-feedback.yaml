# Slow, lossy links whose outcomes the scheduler learns late. Try --set feedback=none.
extends: fleet.yaml
replications: 10
feedback: 4
network:
  links: [{from: drone, to: receiver, loss: 0.25, delay: 3}]
