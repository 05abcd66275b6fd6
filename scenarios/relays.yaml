# Two hops: five drones reach the base station only over a relay with a narrow backhaul.
extends: fleet.yaml
replications: 10
channels: {uplink: 8, backhaul: 3}
network:
  links:
    - {from: drone, to: relay, pool: uplink, loss: 0.1}
    - {from: relay, to: receiver, pool: backhaul, loss: 0.2, delay: 1}
    - {from: drone-1, to: receiver, pool: uplink, loss: 0.05}
    - {from: drone-2, to: receiver, pool: uplink, loss: 0.1}
    - {from: drone-3, to: receiver, pool: uplink, loss: 0.25}
