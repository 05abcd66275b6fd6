"""Sources, which sample, compute and send features."""

from collections.abc import Generator

import numpy as np
import simpy

from mtrisim.arrays import Bools, Floats
from mtrisim.model import Feature, System, Task, feature_of
from mtrisim.network.clock import Clock
from mtrisim.network.packet import Packet
from mtrisim.network.receiver import Receiver
from mtrisim.network.resource import Resource
from mtrisim.network.routes import Routes
from mtrisim.streams import Streams

Journey = Generator[simpy.Event, None, None]


def arrival_rates(system: System) -> Floats:
    """By task; none at all for a plain system."""
    return np.array([] if system.is_plain else [task.arrival or 0.0 for task in system.tasks])


class Sources:
    """A feature that has to wait becomes a SimPy process. An idle task costs no event."""

    def __init__(
        self,
        clock: Clock,
        system: System,
        resources: list[Resource],
        routes: Routes,
        receiver: Receiver,
        streams: Streams,
    ) -> None:
        self._clock, self._tasks, self._actions = clock, system.tasks, system.actions
        self._routes, self._receiver = routes, receiver
        self._resources = resources
        self._rates, self._uses = arrival_rates(system), system.uses
        self._arrivals = streams("arrivals") if self._rates.any() else None

    def arrivals(self) -> Bools:
        """Whether a sample comes at each task in the next slot, the same under every policy."""
        draws = self._arrivals.random(len(self._rates)) if self._arrivals else 1.0
        return draws < self._rates

    def act(self, number: int, slot: int, sampled: int | None) -> None:
        """Carry out an action, which sends what was `sampled` in that slot, if anything."""
        action = self._actions[number]
        feature = feature_of(task := self._tasks[action.task], action.feature)
        if task.model is not None:
            start, resource, _, amount = self._uses
            for use in range(start[number], start[number + 1]):
                self._resources[resource[use]].hold(int(amount[use]), slot + 1)
        elif action.computes:
            self._resources[task.source].hold(1, slot + feature.compute_slots)
        if sampled is None:
            return
        packet = Packet(action.task, sampled, decided=slot, action=number)
        if task.signal is not None:
            packet.payload = self._receiver.signals.feature(action.task, action.feature, sampled)
        self._receiver.under_way[action.task, slot] = packet
        journey = self._send(
            packet, feature, slot if task.buffer else slot + feature.compute_slots - 1
        )
        if (event := next(journey, None)) is not None:
            self._clock.process(_continued(event, journey))

    def _send(self, packet: Packet, feature: Feature | Task, slot: int) -> Journey:
        due = yield from self._routes.carry(packet, feature, slot)
        self._receiver.inbox[due].append(packet)


def _continued(event: simpy.Event, journey: Journey) -> Journey:
    yield event
    yield from journey
