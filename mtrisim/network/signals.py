"""Signal replay: real features at the sources, and real predictions at the receiver."""

from typing import Any

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.model import System
from mtrisim.recordings.recording import Playback
from mtrisim.streams import Streams


class Signals:
    """The recordings of the tasks that carry one. A task's features start at the same place.

    `held[task]` is the receiver's feature: its number, the slot of its sample, and its payload.
    """

    def __init__(self, system: System, streams: Streams) -> None:
        self._system = system
        self._playbacks = {
            number: [
                Playback(system.signals[each.signal or 0], streams(f"signal {number}"))
                for each in task.features or (task,)
            ]
            for number, task in enumerate(system.tasks)
            if task.signal is not None
        }
        starts = ((task, -system.tasks[task].initial_age) for task in self._playbacks)
        self.held = {task: (0, slot, self.feature(task, 0, slot)) for task, slot in starts}

    def feature(self, task: int, feature: int, slot: int) -> Any:
        """The payload of a feature sampled in `slot`."""
        return self._playbacks[task][feature].feature(slot)

    def receive(self, action: int, sampled: int, payload: Any) -> None:
        """A fresher feature arrives."""
        task, feature, *_ = self._system.actions[action]
        self.held[task] = feature, sampled, payload

    def realised(self, slot: int) -> Floats | None:
        """Each task's weighted loss, or nan where there is none; None without any recording."""
        if not self._playbacks:
            return None
        losses = np.full(len(self._system.tasks), np.nan)
        for task, (feature, sampled, payload) in self.held.items():
            loss = self._playbacks[task][feature].loss(payload, sampled, slot)
            losses[task] = self._system.tasks[task].weight * loss
        return losses
