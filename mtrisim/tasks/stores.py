"""Stores of energy. A source's tasks share one, and each has its present `charge`."""

import numpy as np

from mtrisim.arrays import Floats, Records, record
from mtrisim.compiling import lean
from mtrisim.model import System
from mtrisim.tasks.state import Books

STORE = record("size charge task", "harvest")
"""Its luck is that of its first `task`."""


def stores_of(system: System) -> Records:
    """All full, in the order of the tasks' `store`."""
    sources = ((system.sources[source], own[0]) for source, own in system._spenders.items())
    return np.array([(each.store, each.store, task, each.harvest) for each, task in sources], STORE)


@lean
def harvest(books: Books, stores: Records, draws: Floats) -> None:
    """Begin a slot, with a uniform draw for each task."""
    for number in range(len(stores)):
        store = stores[number]
        store.charge = min(store.charge + (draws[store.task] < store.harvest), store.size)
    for number in range(len(books.tasks)):
        books.tasks[number].charge = stores[books.tasks[number].store].charge
