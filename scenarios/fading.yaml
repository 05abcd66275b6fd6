# Rayleigh fading: a feature is lost when the channel cannot carry its rate.
extends: fleet.yaml
replications: 10
sweep: {snr: [0, 5, 10, 20]}
network:
  links: [{from: drone, to: receiver, loss: {snr_db: snr, rate: 1}}]
policies: [mgf, whittle, maf]
