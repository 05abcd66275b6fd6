# A policy of your own beside the built-in ones. Its options are its constructor's arguments.
extends: start.yaml
policies:
  - mgf
  - {policy: my_policy.py:Patient, label: patient, threshold: 2}
  - max-error
