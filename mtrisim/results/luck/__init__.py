"""What chance added to a run's discounted error: a control variate.

What happens less its chance has the mean 0, whatever was decided before. So has its product with a
guess of what it saves. The sum of those leaves the expected error as it is under every policy, and
takes away most of the noise where the guess is good.
"""

from mtrisim.arrays import Ints
from mtrisim.model import System
from mtrisim.network.log import Stretch
from mtrisim.results.luck.arrivals import Arrivals
from mtrisim.results.luck.fates import Fates
from mtrisim.results.luck.steps import Steps


class Luck:
    """`total` is to be added to the sum of all tasks' errors."""

    def __init__(self, system: System) -> None:
        self.total = 0.0
        self._parts = [each(system) for each in (Fates, Arrivals, Steps) if each.occur_in(system)]

    def take(self, first: int, stretch: Stretch, packets: Ints) -> None:
        """Count in a stretch of slots from `first` on, and the packets that ended meanwhile."""
        for part in self._parts:
            part.take(first, stretch, packets)
        self.total = sum(float(part.total[0]) for part in self._parts)
