"""A loss model of one's own."""

import itertools
from collections.abc import Iterator

import numpy as np

import mtrisim


class Jammer(mtrisim.LossModel):
    """Erases everything in `jammed` slots of every `period`, from a random phase."""

    def __init__(self, period: int, jammed: int) -> None:
        self.period, self.jammed = period, jammed

    @property
    def mean(self) -> float:
        return self.jammed / self.period

    def probabilities(self, rng: np.random.Generator) -> Iterator[float]:
        for slot in itertools.count(rng.integers(self.period)):
            yield 1.0 if slot % self.period < self.jammed else 0.0
