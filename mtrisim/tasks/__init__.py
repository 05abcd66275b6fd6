"""Each kind of task: its state, and the rules that both engines and the planner call."""
