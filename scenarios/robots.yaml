# The paper's five robot cars, seen by four cameras. The error is 1 - IoU of each car's box.
# Each curve file starts with its credit and the command that measured it.
slots: 100
discount: 0.9
max_age: 40
channels: N
params: {N: 2, w: 5}
sweep: {N: [1, 2, 3, 4, 5, 6]}
sources:
  - name: camera-1
    tasks:
      - {name: car1, error: {file: curves/robot-1.csv}}
      - {name: car2, error: {file: curves/robot-2.csv}, weight: w}
  - {name: camera-2, tasks: [{name: car3, error: {file: curves/robot-3.csv}}]}
  - {name: camera-3, tasks: [{name: car4, error: {file: curves/robot-4.csv}}]}
  - {name: camera-4, tasks: [{name: car5, error: {file: curves/robot-5.csv}}]}
policies: [mgf, mgf-simple, {policy: maf, capped: true}, random]
