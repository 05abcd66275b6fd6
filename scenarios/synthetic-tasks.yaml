# The synthetic system with 3 to 15 tasks a source.
extends: synthetic.yaml
sweep: {r: [1, 2, 3, 4, 5]}
