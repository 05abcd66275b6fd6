import mtrisim


class Queried(mtrisim.TaskModel):
    """The age counts only at a query, which comes `every` so many slots. A send takes a token."""

    def __init__(self, every=10, refill=0.2, bucket=4, cap=60):
        self.every, self.refill, self.bucket, self.cap = every, refill, bucket, cap

    def start(self):
        return 1, 0, self.bucket  # the age, the slots since the last query, and the tokens

    def actions(self, state):
        return {"send": {"channels": 1}} if state[2] else {}

    def step(self, state, action, delivered):
        age = 1 if delivered else min(state[0] + 1, self.cap)
        since, tokens = (state[1] + 1) % self.every, state[2] - (action == "send")
        if tokens == self.bucket:
            return age, since, tokens
        return {(age, since, tokens): 1 - self.refill, (age, since, tokens + 1): self.refill}

    def error(self, state):
        return 0 if state[1] else self.every * state[0]  # so that its mean is that at a query
