"""From a ranking to a schedule: one walk down it, which takes each action that still fits."""

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.bundles import Bundle
from mtrisim.compiling import index, lean

RESOURCE, OFFSET, AMOUNT, IS_FIRM = range(4)
ACTION, TASK = range(2)


class Room(Bundle):
    """What is `left[offset, resource]`, what each action needs of it, and space to work in.

    An action needs the rows of `uses` from its entry of `starts` up to the next. `seats` has each
    action with its task, task by task, in the order in which they win ties. `best` is a tournament
    whose second half holds the seats' keys. No action can do without the resources from
    `first_pool` on, unless that is -1. `last_walk` counts the walks, and then has the last in which
    each task was taken. `taken` receives a schedule.
    """

    left: Ints
    starts: Ints
    uses: Ints
    seats: Ints
    first_pool: int
    best: Floats
    last_walk: Ints
    taken: Ints


@lean
def fits(room: Room, action: int) -> bool:
    """Whether all that an action needs is left."""
    uses, found = room.uses, True
    for use in range(index(room.starts[action]), index(room.starts[action + 1])):
        found &= (
            room.left[index(uses[use, OFFSET]), index(uses[use, RESOURCE])] >= uses[use, AMOUNT]
        )
    return found


@lean
def book(room: Room, action: int, sign: int) -> int:
    """Take what an action needs, or give it back with the sign -1. Returns the channels in it."""
    uses, channels = room.uses, 0
    for use in range(index(room.starts[action]), index(room.starts[action + 1])):
        room.left[index(uses[use, OFFSET]), index(uses[use, RESOURCE])] -= sign * uses[use, AMOUNT]
        channels += uses[use, AMOUNT] * (uses[use, RESOURCE] >= room.first_pool)
    return channels


@lean
def walk(room: Room) -> int:
    """Go from the highest key down, and return how many actions are taken: one a task at most.

    Ties go to the earlier seat. It ranks no further than the channels reach.
    """
    best, left = room.best, room.left
    room.last_walk[0] += 1
    seats, one, count, channels = index(len(best) // 2), index(1), 0, int(room.first_pool < 0)
    for offset in range(len(left)):
        for pool in range(max(room.first_pool, 0), left.shape[1]):
            channels += max(left[offset, pool], 0)
    match = seats - one
    while match:
        best[match] = max(best[match << one], best[match << one | one])
        match -= one
    while channels and best[1] > -np.inf:
        match = one
        while match < seats:
            match = match << one | index(best[match << one] < best[match << one | one])
        action, task = room.seats[match - seats, ACTION], room.seats[match - seats, TASK]
        if room.last_walk[index(task + 1)] != room.last_walk[0] and fits(room, action):
            channels -= book(room, action, 1)
            room.taken[count], room.last_walk[index(task + 1)] = action, room.last_walk[0]
            count += 1
        key = best[match] = -np.inf
        while channels and match > one:
            key = best[match >> one] = max(key, best[match ^ one])
            match >>= one
    return count
