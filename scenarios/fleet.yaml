# Eight drones on perfect links to a base station. The scenarios on links extend this one.
slots: 200
discount: 0.98
max_age: 25
channels: 6
sources:
  - name: drone
    count: 8
    generators: 2
    tasks:
      - {name: track, error: 0.25 * age ^ 2}
      - {name: detect, error: 6 * log(1 + age)}
      - {name: map, error: age, channels: 2}
network:
  links: [{from: drone, to: receiver}]
policies:
  - mgf
  - {policy: mgf, label: mgf-unaware, link_aware: false}
  - whittle
  - max-weight
  - max-error
  - maf
