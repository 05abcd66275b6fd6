"""Sources, which sample, compute and send features."""

from collections.abc import Generator

import simpy

from mtrisim.model import System
from mtrisim.network.clock import Clock, Phase
from mtrisim.network.packet import Packet
from mtrisim.network.receiver import Receiver
from mtrisim.network.resource import Resource
from mtrisim.network.routes import Routes


class Sources:
    """Every feature is a SimPy process of its own, so an idle task costs no event."""

    def __init__(
        self,
        clock: Clock,
        system: System,
        generators: list[Resource],
        routes: Routes,
        receiver: Receiver,
    ) -> None:
        self._clock, self._tasks = clock, system.tasks
        self._routes, self._receiver = routes, receiver
        self.generators = generators
        self.under_way: dict[tuple[int, int], Packet] = {}

    def sample(self, task: int, slot: int) -> None:
        """Start a feature on its way."""
        packet = self.under_way[task, slot] = Packet(task, slot)
        self._clock.process(self._feature(packet))

    def _feature(self, packet: Packet) -> Generator[simpy.Event, None, None]:
        task = self._tasks[packet.task]
        computed = packet.sampled + task.compute_slots
        self.generators[task.source].hold(1, computed)
        packet.payload = self._receiver.signals.feature(packet.task, packet.sampled)
        due = yield from self._routes.carry(packet, computed - 1)
        yield self._clock.at(due, Phase.ARRIVE)
        self._receiver.inbox.append(self.under_way.pop((packet.task, packet.sampled)))
