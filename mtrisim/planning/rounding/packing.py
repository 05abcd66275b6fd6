"""The set of actions of most worth for one slot: one a task at most, within what is left."""

import numpy as np

from mtrisim.arrays import Records, record
from mtrisim.bundles import Bundle
from mtrisim.compiling import lean
from mtrisim.model import System
from mtrisim.planning.rounding.tolls import Tolls
from mtrisim.planning.rounding.walk import ACTION, TASK, Room, book, fits

SHORTFALL, LAST_IN_LINE = 0.15, 1e-6
"""The share of its toll that an action may fail to earn, and the factor on its worth if so."""

BID = record("action", "worth gain")
LEVEL = record("first end tried best", "doubt reach worth gain")
"""A task in the search: its bids, the best first, with idling as the action -1; the most that all
from here on could gain; and the sums over those before."""


class Packer(Bundle):
    """The search tries so many `nodes` beyond one for each bid; with 0, a walk is as good."""

    nodes: int
    bids: Records
    levels: Records


def packer_of(system: System, nodes: int) -> Packer:
    """Where all actions send and are equally wide, a walk finds the best set, or all but."""
    tasks, actions = len(system.tasks), len(system.actions)
    has_others = actions > tasks and any(action.sends < 0 for action in system.actions)
    nodes *= bool(has_others or np.ptp(system._action_widths))
    return Packer(
        nodes,
        np.zeros((tasks + actions) * bool(nodes), BID),
        np.zeros((tasks + 1) * bool(nodes), LEVEL),
    )


@lean
def worth_of(benefit: float, due: float) -> float:
    """A marginal task falls just short in every slot, so it takes the room that others leave."""
    return max(benefit - due, LAST_IN_LINE * (benefit - (1 - SHORTFALL) * due))


@lean
def _gather(room: Room, packer: Packer, tolls: Tolls) -> int:
    """Fill the levels from the worth in the seats' keys, and return their number.

    The tasks that most clearly gain or lose come first, so that the search dwells on the others.
    """
    bids, levels, keys = packer.bids, packer.levels, room.best[len(room.best) // 2 :]
    count, end, task = 0, 0, -1
    for seat in range(len(room.seats)):
        if keys[seat] > 0:
            action = room.seats[seat, ACTION]
            gain = keys[seat] - tolls.paid[0, action] + tolls.paid[1, action]
            if room.seats[seat, TASK] != task:
                levels[count].first, levels[count].doubt = end, -np.inf
                bids[end].action, bids[end].worth, bids[end].gain = -1, 0.0, 0.0
                task, count, end = room.seats[seat, TASK], count + 1, end + 1
            level, place = levels[count - 1], end
            while place > level.first and bids[place - 1].gain < gain:
                bids[place] = bids[place - 1]
                place -= 1
            bids[place].action, bids[place].worth, bids[place].gain = action, keys[seat], gain
            level.end = end = end + 1
            level.doubt = max(level.doubt, gain)
    gap = count // 6 + 1
    while gap:
        for start in range(gap, count):
            levels[count], place = levels[start], start
            while place >= gap and abs(levels[place - gap].doubt) < abs(levels[count].doubt):
                levels[place] = levels[place - gap]
                place -= gap
            levels[place] = levels[count]
        gap = (gap + 1) // 3
    return count


@lean
def _swap(room: Room, old: int, new: int) -> bool:
    """Book the action `new` in place of `old`, if it fits. Either may be -1."""
    if old >= 0:
        book(room, old, -1)
    is_done = new < 0 or fits(room, new)
    action = new if is_done else old
    if action >= 0:
        book(room, action, 1)
    return is_done


@lean
def pack(room: Room, packer: Packer, tolls: Tolls) -> int:
    """Branch and bound on the seats' keys. Returns how many actions are taken."""
    bids, levels, count = packer.bids, packer.levels, _gather(room, packer, tolls)
    levels[count].reach = levels[0].worth = levels[0].gain = 0.0
    for resource in range(len(tolls.idle)):
        levels[count].reach += tolls.idle[resource] * max(
            room.left[tolls.earliest[resource], resource], 0
        )
    nodes = packer.nodes
    for depth in range(count - 1, -1, -1):
        level = levels[depth]
        level.tried, level.reach = level.first - 1, levels[depth + 1].reach + bids[level.first].gain
    depth, most = 0, -1.0
    while depth >= 0:
        level = levels[depth]
        if depth == count:
            for other in range(count if level.worth > most else 0):
                levels[other].best = levels[other].tried
            most, depth = max(most, level.worth), depth - 1
            continue
        if level.tried >= level.first:
            _swap(room, bids[level.tried].action, -1)
        level.tried += 1
        while level.tried < level.end:
            bid, nodes = bids[level.tried], nodes - (most >= 0)
            if most >= 0 and (nodes < 0 or level.gain + bid.gain + levels[depth + 1].reach <= most):
                level.tried = level.end
            elif _swap(room, -1, bid.action):
                levels[depth + 1].worth, levels[depth + 1].gain = (
                    level.worth + bid.worth,
                    level.gain + bid.gain,
                )
                break
            else:
                level.tried += 1
        if level.tried < level.end:
            depth += 1
        else:
            level.tried, depth = level.first - 1, depth - 1
    for depth in range(count):
        _swap(room, -1, bids[levels[depth].best].action)
    # Room that stays idle is lost, so each task may trade up, those in most doubt first.
    taken = 0
    for depth in range(count - 1, -1, -1):
        best = levels[depth].best
        for other in range(levels[depth].first, levels[depth].end):
            if bids[other].worth > bids[best].worth and _swap(
                room, bids[best].action, bids[other].action
            ):
                best = other
        room.taken[taken] = bids[best].action
        taken += bids[best].action >= 0
    return taken
