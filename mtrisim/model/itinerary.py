"""When a feature needs each channel pool, and when it arrives."""

import functools
from collections import defaultdict
from typing import NamedTuple

from mtrisim.model.parts import Delay


class Itinerary(NamedTuple):
    """A feature's journey, in slots after it is sampled.

    `bookings` has a (pool, slot) pair for every slot in which the feature may be on that pool.
    Behind a random delay or time, those are more slots than any one feature uses. `departures`
    is the mean slot in which each hop starts.
    """

    bookings: tuple[tuple[int, int], ...]
    departures: tuple[int, ...]
    latency: Delay


@functools.lru_cache(maxsize=4096)
def itinerary(computes: Delay, sends: Delay, hops: tuple[tuple[int, Delay], ...]) -> Itinerary:
    """The journey over `hops`, each a pool and a delay. Sending starts in the last compute slot."""
    ready = tuple((slots - 1, chance) for slots, chance in computes)
    bookings: set[tuple[int, int]] = set()
    departures = []
    for pool, delay in hops:
        departures.append(round(sum(slot * chance for slot, chance in ready)))
        bookings.update((pool, slot + held) for slot, _ in ready for held in range(sends[-1][0]))
        ready = _convolve(ready, _convolve(sends, delay))
    return Itinerary(tuple(sorted(bookings)), tuple(departures), ready)


def _convolve(first: Delay, second: Delay) -> Delay:
    total: defaultdict[int, float] = defaultdict(float)
    for slots, chance in first:
        for more, other_chance in second:
            total[slots + more] += chance * other_chance
    return tuple(sorted(total.items()))
