# The robots on two channels, as the weight of the second car grows.
extends: robots.yaml
discount: 0.1
sweep: {w: {from: 1, to: 10}}
