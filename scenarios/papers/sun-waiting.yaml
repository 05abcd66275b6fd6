# Sun, Uysal-Biyikoglu, Yates, Koksal and Shroff, "Update or Wait: How to Keep Your Data Fresh",
# IEEE Transactions on Information Theory, 2017. After a quick delivery, it pays to wait.
slots: 30000
discount: 1
max_age: 50
channels: 1
sources:
  - tasks: [{error: age, send_slots: {1: 0.8, 21: 0.2}}]
policies:
  - {policy: maf, label: at once}
  - {policy: threshold.py:Threshold, label: threshold, start: 6}
  - mgf
