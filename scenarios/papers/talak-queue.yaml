# Tripathi, Talak and Modiano, "Age of Information for Discrete Time Queues", 2019. Samples that go
# in order grow old in the queue.
slots: 30000
discount: 1
max_age: 60
channels: 1
sources:
  - link: {loss: 0.4}
    tasks: [{error: age, arrival: 0.3, queue: fifo}]
policies:
  - {policy: maf, label: in order}
  - mgf-stationary
