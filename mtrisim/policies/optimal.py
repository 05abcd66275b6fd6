"""The optimal policy of a small system."""

import functools
from dataclasses import dataclass

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.model import System
from mtrisim.planning.exact import check_solvable, solve_exactly
from mtrisim.policies.base import Policy, View

_solved = functools.lru_cache(maxsize=1)(solve_exactly)


@dataclass
class Optimal(Policy):
    """Follows the exact dynamic program over the joint ages. Replications share the solution."""

    def check(self, system: System) -> None:
        check_solvable(system)

    def start(self, system: System) -> None:
        self._optimum = _solved(system)

    def rank(self, view: View) -> Floats:
        scores = np.full(len(view.system.tasks), -np.inf)
        scores[self._optimum.schedule(view.slot, view.age.astype(np.int64))] = 1.0
        return scores
