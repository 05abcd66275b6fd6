"""A certified lower bound on every policy's expected discounted error."""

import math

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.model import System
from mtrisim.planning.dual import SHARP, Dual
from mtrisim.planning.groups import group_tasks
from mtrisim.planning.prices import Smoothed

STATES = 4_000_000
"""How many (group, age, step) states the price search takes on, if it has a choice."""

FEWEST_STEPS, MOST_STEPS = 40, 600
FEWEST_EVALUATIONS, MOST_EVALUATIONS = 15, 300
FIRST_SOFTNESS, SOFTNESSES = 0.1, (0.03, 0.01, 0.003, 0.001)
TOLERANCE = 1e-4
"""The share of what the smoothing blurs that a climb may leave ungained."""
NEGLIGIBLE = 1e-12
"""The discount factor beyond which slots count with their least possible error."""


def why_no_bound(system: System) -> str | None:
    """The reason that the relaxation is no bound for this system, or None if it is one."""
    if not system.has_independent_losses:
        return "a link's losses depend on its past, which a scheduler can exploit"
    if any(len(journey.latency) > 1 for journey in system.itineraries):
        return "a link's delay is random, so features can overtake each other"
    return None


def lower_bound(system: System) -> float | None:
    """The dual function over all slots at the best prices found; None where it is no bound.

    Any prices give a valid bound, so an unfinished search can only make it less tight. It assumes
    immediate feedback, which no scheduler with later feedback can beat.
    """
    if why_no_bound(system):
        return None
    dual = Dual(group_tasks(system), system.discount)
    slots = _slots_that_count(system, NEGLIGIBLE)
    affordable = min(max(STATES // dual.groups.cost.size, FEWEST_STEPS), MOST_STEPS)
    steps = min(_slots_that_count(system, 1e-6), affordable)
    tasks = len(system.tasks)
    capacity = np.repeat(system.capacity[:, None].astype(float), steps, axis=1)
    dual.start_from(np.arange(tasks), system.initial_ages, np.ones(tasks), capacity, system.slots)
    effort = int(
        np.clip(
            60 * STATES // (dual.groups.cost.size * steps), FEWEST_EVALUATIONS, MOST_EVALUATIONS
        )
    )
    search = Smoothed(dual, 20)
    search.softness, search.tolerance = FIRST_SOFTNESS, TOLERANCE * FIRST_SOFTNESS
    search.roll()
    search.improve()
    best = -math.inf
    for softness in SOFTNESSES:
        search.softness, search.tolerance = softness, TOLERANCE * softness
        search.sharpen(effort)
        dual.smooth(SHARP)
        best = max(best, _over_all_slots(system, dual, search.prices, slots))
    return (best + _before_first_arrivals(system, dual) + _tail(system, dual, slots)) / tasks


def _slots_that_count(system: System, negligible: float) -> int:
    if system.discount == 1:
        return system.slots
    return min(system.slots, 2 + math.ceil(math.log(negligible) / math.log(system.discount)))


def _over_all_slots(system: System, dual: Dual, prices: Floats, slots: int) -> float:
    """The dual function over `slots`, with the mean of the middle `prices` filling the gap."""
    steps = prices.shape[1]
    half = (steps + 1) // 2
    middle = prices[:, steps // 4 : max(half, steps * 3 // 4)].mean(axis=1, keepdims=True)
    filler = np.repeat(middle, steps, axis=1)
    gap_end = half + slots - steps
    starts = reversed(range(half, gap_end, steps))
    pieces = [(gap_end, prices[:, half:])]
    pieces += [(start, filler[:, : gap_end - start]) for start in starts]
    pieces += [(0, prices[:, :half])]
    total = worth = 0.0
    for number, (start, piece) in enumerate(pieces):
        dual.charge_for(system.slots - start)
        total = dual.extend(np.ascontiguousarray(piece), restart=number == 0)
        discounts = system.discount ** np.arange(start, start + piece.shape[1])
        worth += float((system.capacity[:, None] * piece * discounts).sum())
    return total - worth


def _before_first_arrivals(system: System, dual: Dual) -> float:
    """The error in the slots that no decision can reach, for the latency."""
    lag = np.minimum(dual.groups.lag[dual.groups.member], system.slots)
    total = 0.0
    for slot in range(lag.max()):
        tasks = np.flatnonzero(lag > slot)
        ages = np.minimum(system.initial_ages[tasks] + slot, system.max_age)
        total += system.discount**slot * system.errors[tasks, ages - 1].sum()
    return total


def _tail(system: System, dual: Dual, slots: int) -> float:
    """The least that the slots from `slots` on can add. It matters only for negative errors."""
    if slots == system.slots:
        return 0.0
    least = np.minimum(dual.groups.cost.min(axis=1), 0)[dual.groups.member].sum()
    return float(least * system.discount**slots / (1 - system.discount))
