"""Policies that give each task an index of its own, without prices.

Like MGF, they count what is in flight as on its way, so they do not resend blindly.
"""

from dataclasses import dataclass

from mtrisim.arrays import Floats
from mtrisim.model import System
from mtrisim.planning.groups import group_tasks
from mtrisim.planning.whittle import whittle_indices
from mtrisim.policies.base import Policy, View


@dataclass
class MaximumWeight(Policy):
    """Largest expected one-slot fall in weighted error per channel."""

    def start(self, system: System) -> None:
        groups = group_tasks(system)
        self._member, self._falls = groups.member, groups.cost[:, 1:] - groups.cost[:, :1]

    def rank(self, view: View) -> Floats:
        self.gain = view.delivery * view.ages(landed=True).expect(self._falls, self._member)
        return self.gain / view.system.widths


@dataclass
class Whittle(Policy):
    """Largest Whittle index per channel, at each route's long-run delivery probability."""

    def start(self, system: System) -> None:
        groups = group_tasks(system)
        self._member = groups.member
        self._indices = whittle_indices(groups.cost, groups.delivery, system.discount)

    def rank(self, view: View) -> Floats:
        self.gain = view.ages(landed=True).expect(self._indices, self._member)
        return self.gain / view.system.widths
