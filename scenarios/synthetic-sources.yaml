# The synthetic system with 2 to 20 sources.
extends: synthetic.yaml
sweep: {M: {from: 2, to: 20, step: 2}}
