"""The exact optimum of a small system, by dynamic programming over the joint ages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import InputError
from mtrisim.model import System
from mtrisim.planning.groups import without_level_tail

MOST_TASKS = 16
MOST_STATES = 5_000_000
MOST_WORK = 4_000_000_000
"""The limit on joint states * feasible schedules * slots; about a minute."""


@dataclass(frozen=True)
class Optimum:
    """The least expected discounted error, and the schedule that reaches it in every state."""

    value: float
    choices: NDArray[np.uint16]

    def schedule(self, slot: int, ages: Ints) -> Ints:
        """The tasks to send."""
        state = np.minimum(ages, self.choices.shape[1:]) - 1
        chosen = int(self.choices[(slot, *state)])
        return np.flatnonzero(chosen >> np.arange(len(ages)) & 1)


def check_solvable(system: System) -> None:
    """Raise InputError unless `solve_exactly` can take this system."""
    informed = system.feedback == 0 or (system.delivery == 1).all()
    if not (system.is_one_slot and system.has_independent_losses and informed):
        raise InputError(
            "the exact optimum needs one-slot features, independent losses and immediate feedback"
        )
    too_large = "the system is too large for the exact optimum"
    if len(system.tasks) > MOST_TASKS:
        raise InputError(f"{too_large}: {len(system.tasks)} tasks, and the limit is {MOST_TASKS}")
    states = math.prod(len(curve) for curve in _curves(system))
    if states > MOST_STATES:
        raise InputError(f"{too_large}: {states:,} joint ages, and the limit is {MOST_STATES:,}")
    schedules = len(_schedules(system))
    # However few the states, a schedule costs as much as about 2,000 of them.
    if (work := max(states, 2000) * schedules * system.slots) > MOST_WORK:
        raise InputError(
            f"{too_large}: {states:,} joint ages, {schedules:,} schedules and "
            f"{system.slots:,} slots make {work:,} steps, and the limit is {MOST_WORK:,}"
        )


def solve_exactly(system: System) -> Optimum:
    """Backward induction over every feasible set of tasks, the empty one included."""
    check_solvable(system)
    curves, schedules = _curves(system), _schedules(system)
    cost = sum(np.ix_(*curves), np.zeros(())) / len(curves)
    value = np.zeros(cost.shape)
    choices = np.zeros((system.slots, *cost.shape), np.uint16)
    for slot in reversed(range(system.slots)):
        best = np.full(cost.shape, np.inf)
        for chosen, expected in _outlooks(system, schedules, value, 0, 0):
            np.copyto(choices[slot], chosen, where=expected < best)
            np.minimum(best, expected, out=best)
        value = cost + system.discount * best
    start = np.minimum(system.initial_ages, cost.shape) - 1
    return Optimum(float(value[tuple(start)]), choices)


def _curves(system: System) -> list[Floats]:
    return [without_level_tail(errors[None])[0] for errors in system.errors]


def _schedules(system: System) -> set[int]:
    """Every set of tasks that fits, as a bit mask."""
    loads = {0: np.zeros_like(system.capacity)}
    for task in range(len(system.tasks)):
        uses = system.uses.of(np.array([task]))
        need = np.bincount(uses.resource, uses.amount, len(system.capacity)).astype(np.int64)
        grown = {chosen | 1 << task: load + need for chosen, load in loads.items()}
        loads |= {chosen: load for chosen, load in grown.items() if (load <= system.capacity).all()}
    return set(loads)


def _outlooks(
    system: System, schedules: set[int], value: Floats, task: int, chosen: int
) -> Iterator[tuple[int, Floats]]:
    """The expected next value under each schedule, taking one task's axis at a time."""
    if task == value.ndim:
        yield chosen, value
        return
    ages = value.shape[task]
    older = value.take(np.minimum(np.arange(1, ages + 1), ages - 1), axis=task)
    yield from _outlooks(system, schedules, older, task + 1, chosen)
    if chosen | 1 << task in schedules:
        delivery, fresh = system.delivery[task], value.take([0], axis=task)
        sent = fresh if delivery == 1 else delivery * fresh + (1 - delivery) * older
        yield from _outlooks(system, schedules, sent, task + 1, chosen | 1 << task)
