"""Where ages lie beyond `max_age`, so that it cuts off curves that are not level there."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.model import System
from mtrisim.results.ages import Staircase
from mtrisim.results.folder import RunKey
from mtrisim.results.result import Result

RUNS_READ = 20
MATTERS = 0.02
"""The share of the error that the curves would add if they went on to twice `max_age`."""


class Cut(NamedTuple):
    """The `share` of all tasks' time at a `max_age` that cuts their curves, and one `to_try`."""

    share: float
    max_age: int
    to_try: int
    key: RunKey


def cuts(result: Result) -> Iterator[Cut]:
    """One for each point and policy where it matters."""
    for places in result._cells():
        keys = [result._keys[place] for place in places[:RUNS_READ]]
        records = [r for r in map(result._folder.record, keys) if r and "ages" in r]
        if records and (found := _cut(result._system(keys[0].point), records, keys[0])):
            yield found


def _cut(system: System, records: list[dict[str, Any]], key: RunKey) -> Cut | None:
    cap = system.max_age
    task, age, slots = (
        np.concatenate([record["ages"][name] for record in records])
        for name in ("task", "age", "slots")
    )
    if age.max() <= cap + 1:
        return None
    # Under a discount, the slots until a task can first be that old count for most.
    delays = np.maximum(cap - system.initial_ages, 0)
    slopes = _slopes(system) * system.discount ** delays.astype(float)
    over = np.clip(age - 1 - cap, 0, cap)
    beyond_up_to = over * (over + 1) / 2 + cap * np.maximum(age - 1 - 2 * cap, 0)
    time = len(records) * len(system.tasks) * (system.slots - system.warmup)
    added = (slopes[task] * slots)[:-1] @ np.diff(beyond_up_to) / time
    if added <= MATTERS * abs(np.mean([record["metrics"]["mean_error"] for record in records])):
        return None
    is_cut = slopes[task] > 0
    ages = Staircase.pooled([{"age": age[is_cut].tolist(), "slots": slots[is_cut].tolist()}])
    share = ages.share_above(np.array([cap - 1]))[0] * ages.total / time
    # A policy may give up on a task at the cap, whose age then says nothing of what is enough.
    enough = int(np.clip(ages.percentiles(np.array([99.9]))[0], 2 * cap, 10 * cap))
    return Cut(float(share), cap, -(-enough // 10) * 10, key)


def _slopes(system: System) -> Floats:
    """How steep each task's weighted curve is over its last quarter; 0 if it ends level."""
    if system.max_age == 1:
        return np.zeros(len(system.tasks))
    curves, span = system.curves, max(system.max_age // 4, 1)
    steep = np.abs(curves[:, -1] - curves[:, -1 - span]) / span * (curves[:, -1] != curves[:, -2])
    return np.array(
        [t.weight * max(steep[each.curve] for each in t.features or [t]) for t in system.tasks]
    )
