# Each drone replays a loss trace from an offset of its own. Point `trace` at your own log.
extends: fleet.yaml
replications: 10
network:
  links: [{from: drone, to: receiver, loss: {trace: recordings/link.csv, column: received}}]
