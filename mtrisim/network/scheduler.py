"""The scheduler, which hears the feedback, asks the policy and checks its answer."""

from collections import deque
from collections.abc import Callable, Generator, Sequence

import numpy as np
import simpy
from numpy.typing import ArrayLike

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import PolicyError, brief
from mtrisim.model import System
from mtrisim.network.clock import Clock, Phase
from mtrisim.network.packet import Packet
from mtrisim.network.receiver import Observer
from mtrisim.network.resource import Resource
from mtrisim.policies.age_belief import AgeBelief
from mtrisim.policies.base import Policy, View
from mtrisim.policies.ledger import Ledger


class Scheduler:
    """The only way from the network to the policy is `report`, so it cannot learn early."""

    def __init__(
        self, clock: Clock, system: System, policy: Policy, rng: np.random.Generator
    ) -> None:
        self._clock, self._system, self._policy = clock, system, policy
        self.ledger, self._belief = Ledger(system), AgeBelief(system)
        self._view = View(system, self.ledger, self._belief, rng)
        self._reports: deque[tuple[int, int, int, bool]] = deque()

    def report(self, packet: Packet) -> None:
        """Send a packet's outcome back, to arrive after the feedback delay."""
        if self._system.feedback is not None:
            due = int(self._clock.now) + self._system.feedback
            self._reports.append((due, packet.task, packet.sampled, not packet.is_erased))

    def run(
        self, resources: Sequence[Resource], sample: Callable[[int, int], None], observer: Observer
    ) -> Generator[simpy.Event, None, None]:
        """The scheduler's process. It calls `sample(task, slot)` for each task scheduled."""
        policy, reports = self._policy, self._reports
        policy.start(self._system)
        for slot in range(self._system.slots):
            yield self._clock.at(slot, Phase.FEEDBACK)
            while reports and reports[0][0] <= slot:
                self._belief.note_outcome(*reports.popleft()[1:])
            yield self._clock.at(slot, Phase.DECIDE)
            self._view.slot = slot
            tasks = self._checked(policy.decide(self._view))
            if (excess := self.ledger.book(tasks)) is not None:
                offset, resource = excess
                needed, size = self.ledger.booked[excess], self.ledger.capacity[resource]
                raise resources[resource].overbooked(slot + offset, needed, size)
            self._belief.note_sent(tasks, slot)
            gain = _sized(policy.gain, len(self._system.tasks))
            price = _sized(policy.price, len(resources))
            observer.decided(slot, tasks, gain, price)
            for task in tasks.tolist():
                sample(task, slot)
            self.ledger.advance()

    def _checked(self, decision: ArrayLike) -> Ints:
        tasks = np.asarray(decision)
        if tasks.ndim == 1 and (tasks.dtype.kind in "iu" or not len(tasks)):
            numbers, count = tasks.tolist(), len(self._system.tasks)
            is_known = not numbers or (min(numbers) >= 0 and max(numbers) < count)
            if is_known and len(set(numbers)) == len(numbers):
                return tasks.astype(np.int64)
        raise PolicyError(
            f"returned {brief(decision)}, not a list of distinct task numbers "
            f"from 0 to {len(self._system.tasks) - 1}"
        )


def _sized(values: object, count: int) -> Floats | None:
    """A policy's gains or prices. Anything else under these names is the policy's own business."""
    if not isinstance(values, np.ndarray | list) or np.shape(values) != (count,):
        return None
    return np.asarray(values, np.float64)
