"""Two policies of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano, for the weighted mean age.

"Scheduling Policies for Minimizing Age of Information in Broadcast Wireless Networks", 2018.
"""

from dataclasses import dataclass

import numpy as np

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

    No share is above 1, and together they fill the smallest pool that is in use.
    """

    def rule(self, system: System) -> Rule:
        weights, widths = np.array([task.weight for task in system.tasks]), system.widths
        wishes = np.sqrt(weights / np.where(system.delivery > 0, system.delivery, np.inf) / widths)
        pools = {system.links[hop].pool for task in system.tasks for hop in task.route}
        room, shares = min(system.pools[pool].channels for pool in pools), np.zeros(len(widths))
        while (is_open := (shares < 1) & (wishes > 0)).any():
            left = room - widths[shares >= 1].sum()
            shares[is_open] = (wishes * left / (wishes @ (widths * is_open)))[is_open].clip(max=1)
            if (shares[is_open] < 1).all():
                break
        return Rule.of(system, SHARE, shares[:, None])
