# Four cameras and two drones share four channels. How much does the scheduler matter?
slots: 50
discount: 0.9
max_age: 20
channels: N
replications: 5
params: {N: 4, p: 0.2}
sources:
  - name: camera
    count: 4
    generators: 1
    link: {loss: 0.05}
    tasks:
      - {name: detect, error: 2 * log(1 + age)}
      - {name: count, error: 0.1 * age}
  - name: drone
    count: 2
    generators: 2
    link: {loss: p}
    tasks:
      - {name: track, error: exp(0.4 * age), weight: 2}
      - {name: map, error: [0.5, 0.7, 0.8, 0.85], channels: 2}
policies: [mgf, max-error, maf, random]
