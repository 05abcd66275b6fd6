"""The scheduler's record of which resources are booked in the slots to come."""

import numpy as np

from mtrisim.arrays import Ints
from mtrisim.compiling import kernel
from mtrisim.model import System, Uses


class Ledger:
    """`booked[offset, resource]` is what is taken `offset` slots from now, out of `capacity`."""

    def __init__(self, system: System) -> None:
        self.uses = system.uses
        self.capacity = system.capacity.copy()
        self.booked = np.zeros((self.uses.offset.max() + 1, len(self.capacity)), np.int64)

    def free(self) -> Ints:
        """What is left, by [offset, resource]."""
        return np.maximum(self.capacity - self.booked, 0)

    def admit(self, ranking: Ints) -> Ints:
        """Walk down `ranking` and take every task that still fits. This books nothing."""
        return _admit(ranking, self.uses, self.capacity, self.booked.copy())

    def book(self, tasks: Ints) -> tuple[int, int] | None:
        """Book `tasks`, and return the first (offset, resource) that this overbooks, if any."""
        use = _book(tasks, self.uses, self.capacity, self.booked)
        return None if use < 0 else (int(self.uses.offset[use]), int(self.uses.resource[use]))

    def advance(self) -> None:
        """Move on by one slot."""
        if len(self.booked) > 1:
            self.booked[:-1] = self.booked[1:]
        self.booked[-1] = 0


@kernel
def _admit(ranking: Ints, uses: Uses, capacity: Ints, booked: Ints) -> Ints:
    taken, count = np.empty(len(ranking), np.int64), 0
    for task in ranking:
        for use in range(uses.start[task], uses.start[task + 1]):
            resource = uses.resource[use]
            if booked[uses.offset[use], resource] + uses.amount[use] > capacity[resource]:
                break
        else:
            for use in range(uses.start[task], uses.start[task + 1]):
                booked[uses.offset[use], uses.resource[use]] += uses.amount[use]
            taken[count] = task
            count += 1
    return taken[:count]


@kernel
def _book(tasks: Ints, uses: Uses, capacity: Ints, booked: Ints) -> int:
    overbooked = -1
    for task in tasks:
        for use in range(uses.start[task], uses.start[task + 1]):
            offset, resource = uses.offset[use], uses.resource[use]
            booked[offset, resource] += uses.amount[use]
            if overbooked < 0 and booked[offset, resource] > capacity[resource]:
                overbooked = use
    return overbooked
