"""The luck of features on their links."""

import functools
from collections import defaultdict
from typing import Any

import numpy as np

from mtrisim.arrays import Floats, Ints, Record, Records, record
from mtrisim.compiling import lean
from mtrisim.model import System
from mtrisim.network import log
from mtrisim.planning.prices.reach import within_reach
from mtrisim.planning.prices.steady import Market
from mtrisim.planning.prices.whittle import savings
from mtrisim.planning.programs.groups import Groups, group_tasks
from mtrisim.planning.programs.relaxations import bursty_hop, has_memory

MOST_STEPS = 200_000_000
"""Beyond so many groups times ages squared, the guess is from undiscounted indices."""
ROUNDS = 200
UNKNOWN, INDEPENDENT = -2, -1

WAY = record("group link lag leaves is_unlike held", "delivery good bad share memory sharers")
"""A task's `link` is its bursty one, whose chain follows, or else `UNKNOWN` or `INDEPENDENT`. One
that `is_unlike` a plain task has other curves, or can resend much sooner than it can compute."""


class Fates:
    """On a bursty link, a fate's chance is that given all earlier ones there."""

    def __init__(self, system: System) -> None:
        self._system, self.total = system, np.zeros(1)
        self._guesses = _guesses(system)
        self._ways, self._beliefs = self._guesses[0].copy(), np.zeros((len(system.links), 2))

    @staticmethod
    def occur_in(system: System) -> bool:
        is_unsure = (system.delivery > 0) & (system.delivery < 1)
        return any(system.tasks[task].model is None for task in np.flatnonzero(is_unsure))

    def take(self, first: int, stretch: log.Stretch, packets: Ints) -> None:
        system, (_, saved, values, flights) = self._system, self._guesses
        _add(
            self.total, packets, self._ways, self._beliefs, saved, values, flights,
            system.action_errors, float(system.discount), system.slots,
        )  # fmt: skip


@functools.lru_cache(maxsize=1)
def _guesses(system: System) -> tuple[Records, Floats, Floats, Ints]:
    """Each task's way; what a delivery saves in the steady state, by [group, pipeline age - 1];
    `_told_values`; and the slots from sending to arriving, by action."""
    groups = group_tasks(within_reach(system))
    is_cheap = groups.cost.size * groups.cost.shape[1] <= MOST_STEPS
    market = Market(system, groups, system.discount if is_cheap else 1.0)
    tolls = market.solve().tolls
    saved = savings(groups.cost, groups.delivery, system.discount, market.frontier.indices, tolls)
    ways, leaders = np.zeros(len(tolls), WAY), [system.tasks[task] for task in groups.leader]
    ways["group"], ways["lag"], ways["delivery"] = range(len(ways)), groups.lag, groups.delivery
    ways["leaves"] = [system.itineraries[task].departures[0] for task in groups.leader]
    ways["is_unlike"] = [bool(t.features or (t.buffer and t.compute_slots > 1)) for t in leaders]
    ways["link"] = [INDEPENDENT if task.model is None else UNKNOWN for task in leaders]
    if not system.has_independent_losses:
        _find_chains(system, groups, ways)
    values = _told_values(groups, ways, tolls, system.discount)
    flights = np.array([each.latency[0][0] - each.departures[0] for each in system.itineraries])
    (ways := ways[groups.member])["held"] = range(len(system.tasks))
    return ways, saved / np.maximum(groups.delivery, 1e-300)[:, None], values, flights


def _find_chains(system: System, groups: Groups, ways: Records) -> None:
    """A link counts if its features come in the order in which they crossed it."""
    timings, sizes = defaultdict[int, set[Any]](set), np.zeros(len(system.links))
    for number, task in enumerate(system.tasks):
        is_simple = bursty_hop(system, number) and task.model is None
        is_simple = is_simple and not system.links[task.route[0]].seen
        for place, hop in enumerate(task.route):
            journeys = (system.itineraries[action] for action in system.actions_by_task[number])
            timings[hop] |= {
                (each.departures[0], each.departures[place], each.latency)
                if is_simple and len(each.latency) == 1
                else None
                for each in journeys
            }
            sizes[hop] += 1
    for way, task in zip(ways, groups.leader.tolist(), strict=True):
        if has_memory(system, task):
            way["link"], found = UNKNOWN, bursty_hop(system, task)
            if found and len(timings[found[1]]) == 1 and None not in timings[found[1]]:
                chain, way["link"], way["sharers"] = found[0], found[1], sizes[found[1]] - 1
                way["good"], way["bad"], way["share"], way["memory"] = (
                    chain.good,
                    chain.bad,
                    chain.bad_share,
                    chain.memory,
                )


def _told_values(groups: Groups, ways: Records, tolls: Floats, discount: float) -> Floats:
    """Relative values by [group, whether the link is bad, pipeline age - 1], were that known."""
    count, ages = groups.cost.shape
    values = np.zeros((count * bool((ways["link"] >= 0).any()), 2, ages))
    older = np.minimum(np.arange(ages) + 1, ages - 1)
    to_bad = (ways["share"] * (1 - ways["memory"]))[:, None] + [0, 1] * ways["memory"][:, None]
    arrives = 1 - np.c_[ways["good"], ways["bad"]][:, :, None]
    for _ in range(min(ROUNDS, MOST_STEPS // 10 // values.size) if values.size else 0):
        later = discount * (values[:, :1] + to_bad[:, :, None] * (values[:, 1:] - values[:, :1]))
        gain = arrives * (later[..., older] - later[..., :1]) - tolls[:, None, None]
        values = (values + 3 * (groups.cost[:, None] + later[..., older] - np.maximum(gain, 0))) / 4
        values -= values[:, :1, :1]
    return values


@lean
def _believed(values: Floats, way: Record, bad: float, age: int) -> float:
    """The value at an age a slot after the link was bad by this chance, with that of the others."""
    bad = way.share + (bad - way.share) * way.memory
    age = min(age, values.shape[2]) - 1
    burst = values[way.group, 1, age] - values[way.group, 0, age]
    usual = min(2, values.shape[2] - 1)
    burst += way.sharers * (values[way.group, 1, usual] - values[way.group, 0, usual])
    return values[way.group, 0, age] + bad * burst


@lean
def _add(
    total: Floats, packets: Ints, ways: Records, beliefs: Floats, saved: Floats, values: Floats,
    flights: Ints, errors: Floats, discount: float, slots: int,
) -> None:  # fmt: skip
    """`beliefs[link]` has its chance of being bad less the long-run one, and the slot of that."""
    for row in range(len(packets)):
        way, outcome = ways[packets[row, log.TASK]], packets[row, log.OUTCOME]
        if outcome == log.IN_FLIGHT or way.link == UNKNOWN:
            continue
        sent, action, chance = packets[row, log.SENT], packets[row, log.ACTION], way.delivery
        age, began = max(packets[row, log.AGE] - way.lag, 1), sent - way.leaves
        waited = max(began - packets[row, log.SAMPLED], 0)
        guess = saved[way.group, min(age, saved.shape[1]) - 1]
        guess -= saved[way.group, min(waited, saved.shape[1]) - 1] if waited else 0.0
        if way.link >= 0:
            bad = way.share + beliefs[way.link, 0] * way.memory ** (sent - beliefs[way.link, 1])
            chance = 1 - way.good - bad * (way.bad - way.good)
            if_lost = bad * way.bad / max(1 - chance, 1e-300)
            if_not = bad * (1 - way.bad) / max(chance, 1e-300)
            guess = _believed(values, way, if_lost, age + 1) - _believed(
                values, way, if_not, waited + 1
            )
            guess *= discount
            beliefs[way.link, 0] = (if_lost if outcome == log.LOST else if_not) - way.share
            beliefs[way.link, 1] = sent
        # Near the end of the run, a delivery has little time left to save anything.
        guess *= min((slots - 1 - began - way.lag) / 4, 1.0)
        if way.is_unlike:
            # The plain model would guess too much, so the guess is what one slot saves.
            began, oldest = sent + flights[action], errors.shape[1]
            guess = errors[way.held, min(packets[row, log.AGE], oldest - 1)]
            guess -= errors[action, min(began - packets[row, log.SAMPLED], oldest) - 1]
            way.held = action if outcome == log.DELIVERED else way.held
        weight = 1.0 if discount == 1 else discount ** float(began)
        total[0] += weight * guess * ((outcome != log.LOST) - chance)
