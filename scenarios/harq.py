import mtrisim


class Harq(mtrisim.TaskModel):
    """A packet that is repeated is older, but the receiver combines all its copies."""

    def __init__(self, garbled=0.7, cap=30):
        self.garbled, self.cap = garbled, cap

    def start(self):
        return 1, 0  # the age, and the copies that the receiver could not decode

    def actions(self, state):
        fresh = {"fresh": {"generators": 1, "channels": 1}}
        return fresh | {"repeat": {"channels": 1}} if state[1] else fresh

    def step(self, state, action, delivered):
        older = min(state[0] + 1, self.cap)
        if not delivered:
            return older, 0
        copies = 1 + state[1] if action == "repeat" else 1
        fails = self.garbled ** (copies * copies)
        return {(copies, 0): 1 - fails, (older, copies % 4): fails}

    def error(self, state):
        return state[0]

    def age(self, state):
        return state[0]
