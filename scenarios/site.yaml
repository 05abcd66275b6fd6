# A topology from a GraphML file. Routes are the most reliable paths unless they are given.
slots: 100
discount: 0.95
max_age: 20
replications: 5
channels: {radio: 3, cable: 2}
network: {graph: site.graphml}
sources:
  - name: gate
    tasks: &tasks
      - {name: track, error: 0.25 * age ^ 2}
      - {name: count, error: age}
  - {name: yard, tasks: *tasks}
  - {name: dock, tasks: *tasks, route: [mast]}
policies: [mgf, whittle, maf]
