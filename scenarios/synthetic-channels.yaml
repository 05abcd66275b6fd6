# The synthetic system with 2 to 20 channels.
extends: synthetic.yaml
sweep: {N: {from: 2, to: 20, step: 2}}
