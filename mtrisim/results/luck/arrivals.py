"""The luck of samples that come by chance."""

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.compiling import lean
from mtrisim.model import System
from mtrisim.network.log import Stretch

LIGHT_LOAD = 0.25
"""A queue that is busier than this gains from a sample about as much as it loses."""


class Arrivals:
    """A sample is taken to lower the age from a little later on, until the next one does."""

    def __init__(self, system: System) -> None:
        self._system, self.total = system, np.zeros(1)
        self._rates, self._since = np.zeros(len(system.tasks)), system.initial_ages - 1
        self._saved, ages = np.zeros((len(system.tasks), system.max_age)), np.arange(system.max_age)
        for number, task in enumerate(system.tasks):
            latency, delivery = system.itineraries[number].latency[0][0], system.delivery[number]
            rate = 0.0 if task.period else task.arrival or 0.0
            if delivery and (task.queue != "fifo" or rate * latency < LIGHT_LOAD * delivery):
                lag = latency + round(1 / delivery) - 1
                self._rates[number] = rate
                self._saved[number] = (
                    system.discount**lag
                    * system.errors[number, np.minimum(ages + lag - 1, ages[-1])]
                )
        # From the errors at each age of the newest sample to their sums until the next one.
        stays = system.discount * (1 - self._rates)
        self._saved -= self._saved[:, -1:]
        for age in ages[-2::-1]:
            self._saved[:, age] += stays * self._saved[:, age + 1]
        self._saved -= self._saved[:, :1]

    @staticmethod
    def occur_in(system: System) -> bool:
        return any(0 < (task.arrival or 0) < 1 and not task.period for task in system.tasks)

    def take(self, first: int, stretch: Stretch, packets: Ints) -> None:
        slots, discount = self._system.slots, float(self._system.discount)
        _add(self.total, stretch, self._rates, self._since, self._saved, first, slots, discount)


@lean
def _add(
    total: Floats, stretch: Stretch, rates: Floats, since: Ints, saved: Floats, first: int,
    slots: int, discount: float,
) -> None:  # fmt: skip
    for row in range(len(stretch.came)):
        weight, left = (
            1.0 if discount == 1 else discount ** float(first + row),
            slots - 1 - first - row,
        )
        for task in range(len(rates)):
            guess = saved[task, min(since[task] + 1, saved.shape[1] - 1)] * min(
                left * rates[task] / 2, 1.0
            )
            total[0] += weight * guess * (stretch.came[row, task] - rates[task])
            since[task] = 0 if stretch.came[row, task] else since[task] + 1
