# Yates and Kaul, "Status Updates over Unreliable Multiaccess Channels", ISIT, 2017. Slotted ALOHA
# has several times the age of a schedule.
slots: 30000
discount: 1
max_age: 300
channels: 1
sources:
  - {count: 10, link: {loss: 0.1}, tasks: [{error: age}]}
policies:
  - {policy: aloha.py:aloha, label: ALOHA, chance: 0.1}
  - mgf
