"""The way from the sources to the receiver, over links and channel pools."""

import functools
from collections.abc import Generator

import simpy

from mtrisim.model import Feature, System, Task
from mtrisim.network.clock import SEND, Clock
from mtrisim.network.link import LiveLink, Luck
from mtrisim.network.packet import Packet
from mtrisim.network.resource import Resource
from mtrisim.streams import Streams, hop_stream


def fates_of(task: Task, feature: Feature | Task) -> str:
    """The name of the streams that decide on a feature's losses."""
    timing = feature.compute_slots, feature.send_slots
    # It could start a hop together with another feature of its task, whose fate is its own.
    return (
        "loss"
        if timing == (task.compute_slots, task.send_slots)
        else f"loss at the timing {timing}"
    )


class Routes:
    """Carries each packet hop by hop."""

    def __init__(
        self, clock: Clock, system: System, pools: list[Resource], streams: Streams
    ) -> None:
        self.clock, self._tasks, self.pools = clock, system.tasks, pools
        self.links = [LiveLink(link, streams) for link in system.links]
        self._luck = functools.cache(
            lambda what, hop: Luck(hop_stream(streams, what, hop), len(system.tasks))
        )

    def erases(self, task: int, slot: int, hop: int = 0, fates: str = "loss") -> bool:
        """Whether a hop of a task's route loses what starts on it in this slot."""
        loss = self.links[self._tasks[task].route[hop]].loss(slot)
        return loss > 0 and self._luck(fates, hop).draw(slot, task) < loss

    def carry(
        self, packet: Packet, feature: Feature | Task, slot: int, send_slots: int
    ) -> Generator[simpy.Event, None, int]:
        """Send `packet` from `slot` on, and return the slot in which it is due at the receiver.

        A hop's fate is that of the slot in which it starts. A lost packet takes no more channels,
        but its journey is played out, so that the time of its report does not give its fate away.
        """
        task, clock = self._tasks[packet.task], self.clock
        fates = fates_of(task, feature)
        for hop, number in enumerate(task.route):
            link = self.links[number]
            if slot > packet.decided:
                yield clock.at(slot, SEND)
            if hop == 0:
                packet.sent = slot
            if not packet.is_erased:
                if task.model is None:
                    self.pools[link.pool].hold(feature.channels, slot + send_slots)
                packet.is_erased = self.erases(packet.task, slot, hop, fates)
            if (delay := link.fixed_delay) is None:
                delay = link.delay(self._luck("delay", hop).draw(slot, packet.task))
            slot += send_slots + delay
        return slot
