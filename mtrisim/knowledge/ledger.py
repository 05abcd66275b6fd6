"""The scheduler's record of which resources are booked in the slots to come."""

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.compiling import index, inlined, kernel
from mtrisim.model import System

RESOURCE, OFFSET, AMOUNT = range(3)


class Ledger:
    """`booked[offset, resource]` is what is taken `offset` slots from now, out of `capacity`.

    `starts` and `uses` are `System.uses` in two arrays, which a kernel takes faster than a tuple.
    """

    def __init__(self, system: System) -> None:
        self.starts, self.uses = system.uses.start, np.stack(system.uses[1:], axis=1)
        self.capacity, self.order = system.capacity.copy(), system.tie_order
        self.booked = np.zeros((system.uses.offset.max() + 1, len(self.capacity)), np.int64)
        self.first_pool, self._owners = len(system.sources), system.action_tasks
        self._has_choices = len(system.actions) > len(system.tasks)
        if self._has_choices:
            by_task = system.actions_by_task
            self.order = np.array([action for task in self.order for action in by_task[task]])

    def free(self) -> Ints:
        """What is left, by [offset, resource]."""
        return np.maximum(self.capacity - self.booked, 0)

    def room(self, slots: int) -> Floats:
        """What is left, by [resource, offset], for so many slots."""
        return _room(self.capacity, self.booked, slots)

    def admit(self, scores: Floats) -> Ints:
        """The actions that `walk` takes, or just -1 for a score of nan. This books nothing."""
        if not self._has_choices:
            return _admit(
                scores,
                self.order,
                self.starts,
                self.uses,
                self.capacity,
                self.booked,
                self.first_pool,
            )
        # Each task is a resource of its own here, which any of its actions uses up.
        resources, tasks = len(self.capacity), self._owners.max() + 1
        own = np.c_[resources + self._owners, 0 * self._owners, np.ones_like(self._owners)]
        uses, starts = (
            np.insert(self.uses, self.starts[1:], own, axis=0),
            self.starts + np.arange(len(self.starts)),
        )
        capacity, booked = (
            np.r_[self.capacity, np.ones(tasks, np.int64)],
            np.pad(self.booked, ((0, 0), (0, tasks))),
        )
        return _admit(scores, self.order, starts, uses, capacity, booked, 0)

    def commit(self, tasks: Ints) -> tuple[int, int] | None:
        """Book `tasks` and move on by a slot, or return the (offset, resource) that is short."""
        use = _commit(tasks, self.starts, self.uses, self.capacity, self.booked)
        return None if use < 0 else (int(self.uses[use, OFFSET]), int(self.uses[use, RESOURCE]))


@kernel
def _room(capacity: Ints, booked: Ints, slots: int) -> Floats:
    room = np.empty((len(capacity), slots))
    for resource, size in enumerate(capacity):
        for offset in range(slots):
            room[resource, offset] = (
                max(size - booked[offset, resource], 0) if offset < len(booked) else size
            )
    return room


@kernel
def bracket(tasks: int) -> tuple[Floats, Floats]:
    """A tournament among so many tasks: the best key of each match, and the seats' own."""
    seats = 2
    while seats < tasks:
        seats *= 2
    best = np.full(2 * seats, -np.inf)
    return best, best[seats:]


@inlined
def walk(
    best: Floats, order: Ints, starts: Ints, uses: Ints, left: Ints, first_pool: int, taken: Ints
) -> int:
    """Take, from the highest key down, each task that fits into `left[offset, resource]`.

    A seat of the bracket `best` holds the score of task `order[seat]`, and ties go to the earlier
    seat. Returns how many tasks it wrote to `taken`. It ranks no further than the channels reach.
    """
    seats, one, count, channels = index(len(best) // 2), index(1), 0, 0
    for offset in range(len(left)):
        for pool in range(first_pool, left.shape[1]):
            channels += max(left[offset, pool], 0)
    match = seats - one
    while match:
        best[match] = max(best[match << one], best[match << one | one])
        match -= one
    while best[1] > -np.inf:
        match = one
        while match < seats:
            match = match << one | index(best[match << one] < best[match << one | one])
        task, fits = index(order[match - seats]), True
        bookings = range(index(starts[task]), index(starts[task + one]))
        for use in bookings:
            fits &= left[index(uses[use, OFFSET]), index(uses[use, RESOURCE])] >= uses[use, AMOUNT]
        if fits:
            for use in bookings:
                left[index(uses[use, OFFSET]), index(uses[use, RESOURCE])] -= uses[use, AMOUNT]
                channels -= uses[use, AMOUNT] * (uses[use, RESOURCE] >= first_pool)
            taken[count] = task
            count += 1
            if channels == 0:
                break
        key = best[match] = -np.inf
        while match > one:
            key = best[match >> one] = max(key, best[match ^ one])
            match >>= one
    return count


@kernel
def _admit(
    scores: Floats,
    order: Ints,
    starts: Ints,
    uses: Ints,
    capacity: Ints,
    booked: Ints,
    first_pool: int,
) -> Ints:
    best, keys = bracket(len(order))
    taken, left = np.empty(len(order), np.int64), np.empty(booked.shape, np.int64)
    for seat in range(len(order)):
        keys[seat] = scores[order[seat]]
        if np.isnan(keys[seat]):
            taken[0] = -1
            return taken[:1]
    for offset in range(len(booked)):
        for resource in range(len(capacity)):
            left[offset, resource] = capacity[resource] - booked[offset, resource]
    return taken[: walk(best, order, starts, uses, left, first_pool, taken)]


@kernel
def _commit(tasks: Ints, starts: Ints, uses: Ints, capacity: Ints, booked: Ints) -> int:
    overbooked = -1
    for task in tasks:
        for use in range(starts[task], starts[task + 1]):
            offset, resource = uses[use, OFFSET], uses[use, RESOURCE]
            booked[offset, resource] += uses[use, AMOUNT]
            if overbooked < 0 and booked[offset, resource] > capacity[resource]:
                overbooked = use
    for offset in range(len(booked) if overbooked < 0 else 0):
        for resource in range(len(capacity)):
            is_last = offset == len(booked) - 1
            booked[offset, resource] = 0 if is_last else booked[offset + 1, resource]
    return overbooked
