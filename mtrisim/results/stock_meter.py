"""The totals of a run's buffers, queues and choices of features."""

from typing import Any

import numpy as np

from mtrisim.arrays import Ints
from mtrisim.model import System
from mtrisim.network.log import ACTION, ARRIVED, DELIVERED, OUTCOME, SAMPLED, SENT, TASK, Stretch


def has_stocks(system: System) -> bool:
    """Whether a task has a buffer, a queue or a choice of features. A model's are in its state."""
    return any(task.buffer or task.features or task.arrival is not None for task in system.tasks)


class StockMeter:
    """As in `Meter`, counts include the warm-up and means do not."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._stock, self._dropped, self._waited, self._waits = np.zeros(
            (4, len(system.tasks)), np.int64
        )
        self._held, self._sent, self._delivered = np.zeros((3, len(system.actions)), np.int64)

    def take(self, stretch: Stretch, late: Stretch, packets: Ints) -> None:
        """Count a stretch, of which `late` is the part after the warm-up."""
        self._dropped += stretch.dropped.sum(axis=0)
        self._stock += late.stock.sum(axis=0)
        delivered = packets[packets[:, OUTCOME] == DELIVERED]
        counted = delivered[delivered[:, ARRIVED] > self._system.warmup]
        np.add.at(self._waited, counted[:, TASK], counted[:, SENT] - counted[:, SAMPLED])
        features = self._system._feature_actions
        for counts, places in (
            (self._waits, counted[:, TASK]),
            (self._held, late.held),
            (self._sent, features[packets[:, ACTION]]),
            (self._delivered, features[delivered[:, ACTION]]),
        ):
            counts += np.bincount(places.ravel(), minlength=len(counts))

    def added_to(self, totals: dict[str, Any]) -> dict[str, Any]:
        """`totals`, with more `metrics` and columns by `tasks`, and with columns by `features`."""
        system, slots = self._system, self._system.slots - self._system.warmup
        pairs = zip(
            [*self._waited, self._waited.sum()], [*self._waits, self._waits.sum()], strict=True
        )
        *waits, wait = (float(waited / count) if count else None for waited, count in pairs)
        stock, dropped = self._stock / slots, self._dropped
        totals["metrics"] |= {
            "mean_wait": wait,
            "mean_stock": stock.mean(),
            "dropped": int(dropped.sum()),
        }
        totals["tasks"] |= {
            "mean_wait": waits,
            "mean_stock": stock.tolist(),
            "dropped": dropped.tolist(),
        }
        chosen = [
            n
            for task, own in zip(system.tasks, system.actions_by_task, strict=True)
            for n in own[: len(task.features)]
        ]
        columns = {
            "action": np.arange(len(self._held)),
            "sent": self._sent,
            "delivered": self._delivered,
            "held": self._held / slots,
        }
        return totals | {
            "features": {name: each[chosen].tolist() for name, each in columns.items()}
        }
