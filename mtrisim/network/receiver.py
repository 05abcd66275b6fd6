"""The receiver, which keeps the freshest feature of each task."""

from collections.abc import Callable, Generator
from typing import Protocol

import simpy

from mtrisim.arrays import Floats, Ints
from mtrisim.model import System
from mtrisim.network.clock import Clock, Phase
from mtrisim.network.packet import Packet
from mtrisim.network.signals import Signals


class Observer(Protocol):
    """Is told what happens in a run. It must copy any array that it wants to keep."""

    def charged(self, slot: int, ages: Ints, realised: Floats | None) -> None:
        """The ages at which the slot's error is charged, and the losses under signal replay."""

    def decided(self, slot: int, tasks: Ints, gain: Floats | None, price: Floats | None) -> None:
        """The tasks that were scheduled, with the policy's gains and prices if it has any."""

    def closed(self, slot: int, in_use: Ints) -> None:
        """How much of each resource the slot used."""

    def finished(self, packet: Packet, age: int) -> None:
        """A packet's fate, and its task's age in the slot before. It is last for one in flight."""


class Receiver:
    """Takes in each slot's arrivals, and then charges the slot's error."""

    def __init__(
        self,
        clock: Clock,
        system: System,
        signals: Signals,
        observer: Observer,
        report: Callable[[Packet], None],
    ) -> None:
        self._clock, self._slots, self.signals = clock, system.slots, signals
        self._observer, self._report = observer, report
        self.inbox: list[Packet] = []
        self.freshest = -system.initial_ages

    def run(self) -> Generator[simpy.Event, None, None]:
        """The receiver's process."""
        for slot in range(self._slots):
            yield self._clock.at(slot, Phase.RECEIVE)
            # Freshest first, so a task has one delivery a slot at most.
            self.inbox.sort(key=lambda packet: (-packet.sampled, packet.task))
            for packet in self.inbox:
                self._receive(packet, slot)
            self.inbox.clear()
            yield self._clock.at(slot, Phase.CHARGE)
            realised = self.signals.realised(slot, self.freshest)
            self._observer.charged(slot, slot - self.freshest, realised)

    def _receive(self, packet: Packet, slot: int) -> None:
        held = int(self.freshest[packet.task])
        if packet.is_erased:
            packet.outcome = "lost"
        elif packet.sampled < held:
            packet.outcome, packet.arrived = "stale", slot
        else:
            packet.outcome, packet.arrived = "delivered", slot
            self.freshest[packet.task] = packet.sampled
            self.signals.held[packet.task] = packet.payload
        self._observer.finished(packet, slot - 1 - held)
        self._report(packet)
