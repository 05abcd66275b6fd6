# A task of your own: after a garbled packet, repeat it or send a fresh one?
slots: 50
discount: 0.9
channels: 2
replications: 10
params: {p: 0.7}
sources:
  - name: sensor
    count: 3
    link: {loss: 0.1}
    tasks:
      - {name: near, model: harq.py:Harq, garbled: 0.3}
      - {name: far, model: harq.py:Harq, garbled: p, weight: 2}
policies: [mgf, max-weight, max-error, random]
