"""Policies that rank by a simple rule."""

from dataclasses import dataclass

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.policies.base import Policy, View


@dataclass
class MaximumAgeFirst(Policy):
    """Oldest first. With `capped`, all ages from `max_age` on tie, as in the published results."""

    capped: bool = False

    def rank(self, view: View) -> Floats:
        return np.minimum(view.age, view.system.max_age) if self.capped else view.age


@dataclass
class Random(Policy):
    """A uniform permutation."""

    def rank(self, view: View) -> Floats:
        return view.rng.random(len(view.system.tasks))


@dataclass
class MaximumError(Policy):
    """Largest present weighted error first."""

    def rank(self, view: View) -> Floats:
        return view.error


@dataclass
class RoundRobin(Policy):
    """Longest since last scheduled first, whatever became of that feature."""

    def rank(self, view: View) -> Ints:
        return view.since_sent
