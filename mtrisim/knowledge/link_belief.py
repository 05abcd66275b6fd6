"""What feedback says about the state of bursty links."""

import contextlib
import math

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.compiling import inlined, kernel
from mtrisim.errors import MtrisimError, brief
from mtrisim.model import Link, System

SHARE, MEMORY, GOOD, BAD, BELIEF, SEEN = range(6)
"""The columns of a filter: its chain, and the chance of the bad state in the slot last seen."""
LINK, DEPARTURE = range(2)


class LinkBelief:
    """A two-state filter for each link, fed with end-to-end outcomes.

    It is exact for one-hop routes whose outcomes are reported in order. On a longer route, a loss
    is blamed on each hop in proportion to its odds, and the hops are then taken as independent.
    """

    def __init__(self, system: System) -> None:
        self._long_run = system.delivery
        self.is_learning = not system.has_independent_losses and system.feedback is not None
        self.filters, self.hops = np.zeros((0, 6)), np.zeros((0, 0, 2), np.int64)
        if not self.is_learning:
            return
        table = [_filter(link) for link in system.links]
        # Shorter routes are padded with a last link that loses nothing.
        self.filters = np.array([*table, (0.0,) * 6])
        longest = max(len(task.route) for task in system.tasks)
        self.hops = np.full((len(system.tasks), longest, 2), (len(table), 0))
        for number, task in enumerate(system.tasks):
            departures = system.itineraries[number].departures
            self.hops[number, : len(task.route)] = list(zip(task.route, departures, strict=True))

    def delivery(self, tasks: Ints, sampled: Ints | int) -> Floats:
        """The chance that each task's feature, sampled in the given slot, survives its route."""
        if not self.is_learning:
            return self._long_run[tasks]
        pairs = np.empty((2, *np.broadcast(tasks, sampled).shape), np.int64)
        pairs[0], pairs[1] = tasks, sampled
        return _deliveries(self.filters, self.hops, pairs.reshape(2, -1)).reshape(pairs.shape[1:])


def _filter(link: Link) -> tuple[float, ...]:
    """A link's filter before any feedback. The chain may be a user's, so this checks it."""
    try:
        chain = link.loss.chain()
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:
            raise  # It comes from inside the user's code.
        found = f"fail with {error}"
    else:
        with contextlib.suppress(AttributeError, TypeError, ValueError, ZeroDivisionError):
            share, memory, good, bad = chain.bad_share, chain.memory, chain.good, chain.bad
            if all(0 <= each <= 1 for each in (share, abs(memory), good, bad)):
                return share, memory, good, bad, share, 0.0
        found = brief(chain)
    raise MtrisimError(
        f"the loss model {type(link.loss).__name__} of link {link.name!r}: chain(self) must return "
        f"a GilbertElliott of probabilities, with a transition above 0, not {found}"
    )


@inlined
def _bad_in(filters: Floats, link: int, slot: int) -> float:
    # A two-state chain is reversible, so the same law looks back and ahead.
    fading = math.pow(filters[link, MEMORY], abs(slot - filters[link, SEEN]))
    share = filters[link, SHARE]
    return min(max(share + (filters[link, BELIEF] - share) * fading, 0.0), 1.0)


@inlined
def _survives(filters: Floats, link: int, bad: float) -> float:
    return 1 - (filters[link, GOOD] + bad * (filters[link, BAD] - filters[link, GOOD]))


@kernel
def delivery_chance(filters: Floats, hops: Ints, task: int, sampled: int) -> float:
    """The chance that one feature survives its route."""
    chance = 1.0
    for hop in range(hops.shape[1]):
        link, slot = hops[task, hop, LINK], sampled + hops[task, hop, DEPARTURE]
        chance *= _survives(filters, link, _bad_in(filters, link, slot))
    return chance


@kernel
def _deliveries(filters: Floats, hops: Ints, pairs: Ints) -> Floats:
    chances = np.empty(pairs.shape[1])
    for pair in range(len(chances)):
        chances[pair] = delivery_chance(filters, hops, pairs[0, pair], pairs[1, pair])
    return chances


@kernel
def learn(filters: Floats, hops: Ints, task: int, sampled: int, delivered: bool) -> None:
    """Take in the outcome of one feature."""
    route, priors = hops[task], np.empty(hops.shape[1])
    for hop in range(len(route)):
        priors[hop] = _bad_in(filters, route[hop, LINK], sampled + route[hop, DEPARTURE])
    for hop in range(len(route)):
        link, slot, others = route[hop, LINK], sampled + route[hop, DEPARTURE], 1.0
        for other in range(len(route)):
            others *= 1.0 if other == hop else _survives(filters, route[other, LINK], priors[other])
        if_good, if_bad = others * (1 - filters[link, GOOD]), others * (1 - filters[link, BAD])
        if not delivered:
            if_good, if_bad = 1 - if_good, 1 - if_bad
        evidence = priors[hop] * if_bad + (1 - priors[hop]) * if_good
        if slot >= filters[link, SEEN] and evidence > 0:
            filters[link, BELIEF], filters[link, SEEN] = priors[hop] * if_bad / evidence, slot
