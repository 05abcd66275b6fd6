# Tripathi and Modiano, "A Whittle Index Approach to Minimizing Functions of Age of Information",
# Allerton, 2019. For two sources on perfect links, the index is optimal.
slots: 30000
discount: 1
max_age: 20
channels: 1
sources:
  - tasks: [{error: 13 * age}]
  - tasks: [{error: age ^ 2}]
policies:
  - max-error
  - whittle
  - mgf
