"""Two policies of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano, for the weighted mean age.

"Scheduling Policies for Minimizing Age of Information in Broadcast Wireless Networks", 2018.
"""

from dataclasses import dataclass

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.model import System
from mtrisim.policies.base import Ruled
from mtrisim.policies.rule import DRIFT, SHARE, Rule


@dataclass
class Lyapunov(Ruled):
    """Largest chance of delivery * weight * age * (age + 2) first."""

    def rule(self, system: System) -> Rule:
        return Rule.of(system, DRIFT, [[task.weight] for task in system.tasks])


@dataclass
class Randomized(Ruled):
    """Each task in a fixed share of the slots, in proportion to sqrt(weight / delivery / width).

    The shares fill the smallest pool that is in use, as far as the sources' generators allow.
    """

    def rule(self, system: System) -> Rule:
        weights, widths = np.array([task.weight for task in system.tasks]), system.widths
        wishes = np.sqrt(weights / np.where(system.delivery > 0, system.delivery, np.inf) / widths)
        pools = {system.links[hop].pool for task in system.tasks for hop in task.route}
        room, ones = min(system.pools[pool].channels for pool in pools), np.ones_like(widths)
        generators = system.capacity[: len(system.sources)]
        most = _filled(wishes, 1.0 * (wishes > 0), system.task_sources, ones, generators)
        room -= room % np.gcd.reduce(widths)
        shares = _filled(wishes, most, 0 * ones, widths, np.array([room]))
        return Rule.of(system, SHARE, np.c_[shares, widths])


def _filled(wishes: Floats, most: Floats, owners: Ints, sizes: Ints, room: Ints) -> Floats:
    """Shares in proportion to the wishes, up to their `most`, that fill each owner's room."""
    is_open = wishes > 0
    while True:
        left = room - np.bincount(owners, sizes * most * ~is_open, len(room))
        wished = np.bincount(owners, sizes * wishes * is_open, len(room))
        shares = np.where(is_open, wishes * (left / np.where(wished, wished, 1))[owners], most)
        if not (is_over := shares > most).any():
            return shares
        is_open &= ~is_over
