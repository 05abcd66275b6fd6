"""The totals of one run, in memory that does not grow with its length."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.compiling import kernel
from mtrisim.model import System
from mtrisim.network import Packet

BATCHES = 20
OUTCOMES = ("delivered", "lost", "stale", "in_flight")


class Meter:
    """An observer that sums up. The warm-up counts for `discounted_error` and the packets alone.

    `on_slot` is called as each slot ends. `writing_seconds` is the time spent on files.
    """

    def __init__(self, system: System) -> None:
        self._system, self._errors, self._warmup = system, system.errors, system.warmup
        tasks, resources = len(system.tasks), len(system.capacity)
        self._slots = system.slots - system.warmup
        self._discounted = np.zeros(tasks)
        self._sums, self._discarded = np.zeros((2, 2, tasks))
        self._batches = np.zeros((min(BATCHES, self._slots), 3))
        self._counts = {outcome: [0] * tasks for outcome in OUTCOMES}
        self._peak_sum = self._peaks = self._replayed = 0
        self._surprise = np.zeros(tasks)
        self._use = np.zeros((2, resources))
        self._price, self._priced = np.zeros(resources), 0
        self.on_slot: Callable[[int], None] | None = None
        self.writing_seconds = 0.0

    def charged(self, slot: int, ages: Ints, realised: Floats | None) -> None:
        since, batches = slot - self._warmup, self._batches
        sums = self._sums if since >= 0 else self._discarded
        batch = since * len(batches) // self._slots
        weight = self._system.discount**slot
        _charge(self._errors, ages, weight, self._discounted, sums, batches, batch)
        if realised is not None and since >= 0:
            tasks = np.flatnonzero(~np.isnan(realised))
            capped = np.minimum(ages[tasks], self._system.max_age)
            self._surprise[tasks] += realised[tasks] - self._errors[tasks, capped - 1]
            self._replayed += len(tasks)

    def decided(self, slot: int, tasks: Ints, gain: Floats | None, price: Floats | None) -> None:
        if price is not None and slot >= self._warmup:
            self._price += price
            self._priced += 1

    def closed(self, slot: int, in_use: Ints) -> None:
        if slot >= self._warmup:
            _count_use(in_use, self._system.capacity, self._use)
        if self.on_slot:
            self.on_slot(slot)

    def finished(self, packet: Packet, age: int) -> None:
        self._counts[packet.outcome][packet.task] += 1
        if packet.outcome == "delivered" and packet.arrived > self._warmup:
            self._peak_sum += age
            self._peaks += 1

    def totals(self) -> dict[str, dict[str, Any]]:
        """The run's `metrics`, and columns by `tasks`, `resources` and `batches`."""
        system, count = self._system, len(self._system.tasks)
        errors, ages = self._sums / self._slots
        used, full = self._use / self._slots
        packets = {"sent": np.sum(list(self._counts.values()), axis=0).tolist(), **self._counts}
        tasks = {"discounted_error": self._discounted, "mean_error": errors, "mean_age": ages}
        metrics: dict[str, Any] = {name: math.fsum(each) / count for name, each in tasks.items()}
        metrics["peak_age"] = self._peak_sum / self._peaks if self._peaks else None
        metrics |= {name: sum(each) for name, each in packets.items()}
        split = len(system.sources)
        for name, part in (("channel_use", np.s_[split:]), ("generator_use", np.s_[:split])):
            metrics[name] = math.fsum(used[part]) / max(int(system.capacity[part].sum()), 1)
        if system.signals:
            tasks["realised_error"] = errors + self._surprise / self._slots
            metrics["realised_error"] = math.fsum(tasks["realised_error"]) / count
            metrics["realised_share"] = self._replayed / (count * self._slots)
        resources = {"use": used, "full": full}
        if self._priced:
            resources["price"] = self._price / self._priced
        means = self._batches[:, :2] / (count * self._batches[:, 2:])
        return {
            "metrics": metrics,
            "tasks": {name: each.tolist() for name, each in tasks.items()} | packets,
            "resources": {name: each.tolist() for name, each in resources.items()},
            "batches": {"mean_error": means[:, 0].tolist(), "mean_age": means[:, 1].tolist()},
        }


@kernel
def _charge(
    errors: Floats,
    ages: Ints,
    weight: float,
    discounted: Floats,
    sums: Floats,
    batches: Floats,
    batch: int,
) -> None:
    all_errors, all_ages = 0.0, 0.0
    for task in range(len(ages)):
        error = errors[task, min(ages[task], errors.shape[1]) - 1]
        discounted[task] += weight * error
        sums[0, task] += error
        sums[1, task] += ages[task]
        all_errors, all_ages = all_errors + error, all_ages + ages[task]
    if batch >= 0:
        batches[batch, 0] += all_errors
        batches[batch, 1] += all_ages
        batches[batch, 2] += 1


@kernel
def _count_use(in_use: Ints, capacity: Ints, totals: Floats) -> None:
    for resource in range(len(in_use)):
        totals[0, resource] += in_use[resource]
        totals[1, resource] += in_use[resource] >= capacity[resource]
