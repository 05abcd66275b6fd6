"""The way back to the scheduler, for the fates of features and the errors of slots."""

from collections import deque

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.knowledge.view import Measurement, Outcome
from mtrisim.model import System
from mtrisim.network.packet import Packet
from mtrisim.streams import Streams


class Feedback:
    """Holds everything back for the feedback delay.

    `held` is the action whose feature the receiver has of each task, and `states` are the models'.
    """

    def __init__(self, system: System, streams: Streams, states: Ints) -> None:
        self._system, self._delay = system, system.feedback
        self._packets, self._heard = deque[tuple[int, Packet]](), list[Packet]()
        self._slots = deque[tuple[int, Ints, tuple[Ints, Ints], Floats | None, Floats | float]](
            (), (self._delay or 0) + 1
        )
        self._noise = np.array([task.weight * task.noise for task in system.tasks])
        self._rng = streams("noise") if self._noise.any() else None
        self.held, self.states = np.arange(len(system.tasks)), states

    def report(self, packet: Packet, slot: int) -> None:
        """A packet's fate is settled."""
        if self._delay is not None:
            self._packets.append((slot + self._delay, packet))

    def measure(self, slot: int, ages: Ints, realised: Floats | None) -> None:
        """A slot's error is charged."""
        if self._delay is not None:
            noise = self._noise * self._rng.standard_normal(len(ages)) if self._rng else 0.0
            is_fixed = not self._delay or self._system.is_plain
            held = (self.held, self.states) if is_fixed else (self.held.copy(), self.states.copy())
            self._slots.append((slot, ages, held, realised, noise))

    def hear(self, slot: int) -> list[Packet]:
        """The packets whose fates reach the scheduler in this slot."""
        packets, self._heard = self._packets, []
        while packets and packets[0][0] <= slot:
            self._heard.append(packets.popleft()[1])
        return self._heard

    def outcomes(self) -> list[Outcome]:
        """Those fates, as a policy is told them."""
        return [Outcome(each.task, each.decided, not each.is_erased) for each in self._heard]

    def measurement(self) -> Measurement | None:
        """The slot whose errors reach the scheduler now."""
        if len(self._slots) != self._slots.maxlen:
            return None
        slot, ages, held, realised, noise = self._slots[0]
        errors = self._system.errors_at(ages, *held) + noise
        if realised is not None:
            errors = np.where(np.isnan(realised), errors, realised)
        return Measurement(slot, ages.copy(), errors)
