"""Generators and channels as SimPy resources."""

import simpy

from mtrisim.arrays import Ints
from mtrisim.errors import OverbookedError
from mtrisim.network.clock import Clock, Phase


class Resource:
    """A source's generators or a pool's channels, which features take and give back."""

    def __init__(self, clock: Clock, name: str, units: str, size: int, meter: Ints) -> None:
        """`meter[0]` is kept equal to the number in use."""
        self.clock, self.name, self.units, self.size = clock, name, units, size
        self.idle, self._meter = simpy.Container(clock, init=size), meter
        self._due: dict[int, int] = {}

    def hold(self, amount: int, until: int) -> None:
        """Take `amount` now and give it back at the start of slot `until`. Nothing may queue."""
        if not self.idle.get(amount).triggered:
            raise self.overbooked(int(self.clock.now), self.size - int(self.idle.level) + amount)
        self._meter[0] += amount
        if until not in self._due:
            self.clock.at(until, Phase.RELEASE).callbacks.append(self._release)
        self._due[until] = self._due.get(until, 0) + amount

    def _release(self, moment: simpy.Event) -> None:
        amount = self._due.pop(int(self.clock.now))
        self.idle.put(amount)
        self._meter[0] -= amount

    def grow_to(self, size: int) -> None:
        """Add units until there are at least `size`."""
        if size > self.size:
            self.idle.put(size - self.size)
            self.size = size

    def overbooked(self, slot: int, needed: int, size: int | None = None) -> OverbookedError:
        """The error for needing more than there is."""
        return OverbookedError(
            f"overbooked the {self.units} of {self.name!r} for slot {slot}: "
            f"{needed} needed, {self.size if size is None else size} there"
        )
