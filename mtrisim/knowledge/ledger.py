"""The scheduler's record of which resources are booked, and the choosing of actions that fit."""

import numpy as np

from mtrisim.arrays import Bools, Floats, Ints, Records
from mtrisim.bundles import Bundle
from mtrisim.compiling import index, lean
from mtrisim.model import System
from mtrisim.planning.rounding.packing import Packer, pack, worth_of
from mtrisim.planning.rounding.tolls import Tolls
from mtrisim.planning.rounding.walk import (
    ACTION,
    AMOUNT,
    IS_FIRM,
    OFFSET,
    RESOURCE,
    Room,
    book,
    fits,
    walk,
)
from mtrisim.tasks import rules
from mtrisim.tasks.state import BARRED, Books
from mtrisim.tasks.stores import stores_of

FINE, TWICE, UNAVAILABLE, OVERBOOKED = range(4)


class Ledger(Bundle):
    """`booked[offset, resource]` is what is taken `offset` slots from now, out of `capacity`.

    What models' states have `held` may stay so for any time, so it counts at every offset. `rows`
    has the place of each action among the options. Unless the rules `may_bar` an action, nobody
    need ask them. In the `room`, the `stores` follow the resources.
    """

    capacity: Ints
    booked: Ints
    held: Ints
    rows: Ints
    may_bar: int
    stores: Records
    room: Room


def ledger_of(system: System, books: Books) -> Ledger:
    """With nothing booked."""
    claims, actions = system._claims[0], len(system.actions)
    owners, offsets = claims.owners(), claims.offset.max(initial=0) + 1
    uses = np.c_[*claims[1:], np.ones_like(owners)]
    # What a model takes may become a holding, so it must fit beside all that is booked later.
    lasting = np.flatnonzero(
        np.isin(claims.resource, claims.resource[owners >= actions]) & (owners < actions)
    )
    lasting = lasting[books.tasks["model"][system.action_tasks[owners[lasting]]] >= 0]
    later = uses[lasting].repeat(offsets - 1, axis=0)
    later[:, OFFSET], later[:, IS_FIRM] = np.tile(np.arange(1, offsets), len(lasting)), 0
    tasks_of, stores = books.tasks[["store", "energy"]][books.options["task"]], stores_of(system)
    paying = np.flatnonzero(tasks_of["energy"] * (books.options["sends"] >= 0))
    paid = np.zeros((len(paying), 4), np.int64)
    paid[:, RESOURCE] = len(system.capacity) + tasks_of["store"][paying]
    paid[:, AMOUNT] = tasks_of["energy"][paying]
    owners = np.r_[owners, owners[lasting].repeat(offsets - 1), books.options["number"][paying]]
    order = np.argsort(owners, kind="stable")
    on_pools = np.bincount(claims.owners(), claims.resource >= len(system.sources), actions)
    booked, tasks = np.zeros((offsets, len(system.capacity)), np.int64), len(system.tasks)
    room = Room(
        left=np.pad(booked, ((0, 0), (0, len(stores)))),
        starts=np.searchsorted(owners[order], np.arange(len(claims.start))),
        uses=np.ascontiguousarray(np.r_[uses, later, paid][order]),
        seats=np.stack([books.options["number"], books.options["task"]], axis=1),
        first_pool=len(system.sources) if on_pools[:actions].all() else -1,
        best=np.full(max(2 << (actions - 1).bit_length(), 4), -np.inf),
        last_walk=np.zeros(tasks + 1, np.int64),
        taken=np.zeros(tasks + 1, np.int64),
    )
    rows = np.argsort(books.options["number"])
    capacity, held = system.capacity.copy(), booked[0].copy()
    return Ledger(capacity, booked, held, rows, not system.is_plain, stores, room)


@lean
def note_holdings(books: Books, ledger: Ledger) -> None:
    """Take in the models' present states."""
    starts, uses = ledger.room.starts, ledger.room.uses
    for resource in range(len(ledger.held)):
        ledger.held[resource] = 0
    for number in range(len(books.tasks)):
        task = books.tasks[number]
        if task.model >= 0:
            for use in range(starts[task.holding], starts[task.holding + 1]):
                ledger.held[uses[use, RESOURCE]] += uses[use, AMOUNT]


@lean
def fill_room(ledger: Ledger, room: Floats) -> None:
    """Set `room[resource, offset]` to what is not booked."""
    for resource in range(len(room)):
        for offset in range(room.shape[1]):
            booked = ledger.booked[offset, resource] if offset < len(ledger.booked) else 0
            room[resource, offset] = max(ledger.capacity[resource] - booked, 0)


@lean
def _clear(ledger: Ledger) -> None:
    for offset in range(len(ledger.booked)):
        for resource in range(len(ledger.held)):
            taken = ledger.booked[offset, resource] + ledger.held[resource]
            ledger.room.left[offset, resource] = ledger.capacity[resource] - taken
    for store in range(len(ledger.stores)):
        ledger.room.left[0, len(ledger.held) + store] = ledger.stores[store].charge


@lean
def _sample(books: Books, row: int, slot: int) -> int:
    option = books.options[index(row)]
    return rules.sample_of(books, books.tasks[index(option.task)], option, slot)


@lean
def fill_available(books: Books, slot: int, found: Bools) -> None:
    """Say by action whether it has what it needs."""
    for row in range(len(found)):
        found[books.options[row].number] = _sample(books, row, slot) != BARRED


@lean
def admit(books: Books, ledger: Ledger, scores: Floats, slot: int) -> int:
    """`walk` down the available actions, which books nothing. A score of nan gives ~action."""
    keys = ledger.room.best[len(ledger.room.best) // 2 :]
    seats, has_nan = ledger.room.seats, False
    for row in range(len(scores)):
        keys[row] = scores[index(seats[row, ACTION])]
    for row in range(len(scores) * ledger.may_bar):
        if keys[row] != -np.inf and _sample(books, row, slot) == BARRED:
            keys[row] = -np.inf
    for row in range(len(scores)):
        has_nan |= np.isnan(keys[row])
    for row in range(len(scores) * has_nan):
        if np.isnan(keys[row]):
            return ~seats[row, ACTION]
    _clear(ledger)
    return walk(ledger.room)


@lean
def choose(
    books: Books, ledger: Ledger, packer: Packer, tolls: Tolls, benefit: Floats, slot: int
) -> int:
    """Take the available actions that save most, less what is due for room that could wait."""
    keys = ledger.room.best[len(ledger.room.best) // 2 :]
    for row in range(len(benefit)):
        action = books.options[row].number
        worth = worth_of(benefit[action], tolls.paid[1, action])
        keys[row] = worth if worth > 0 and _sample(books, row, slot) != BARRED else -np.inf
    _clear(ledger)
    return pack(ledger.room, packer, tolls) if packer.nodes else walk(ledger.room)


@lean
def commit(books: Books, ledger: Ledger, actions: Ints, slot: int, samples: Ints) -> None:
    """Take and book the actions, set the `samples` that they send, and move on by a slot."""
    starts, uses, booked = ledger.room.starts, ledger.room.uses, ledger.booked
    for place in range(len(actions)):
        row = ledger.rows[actions[place]]
        task, samples[place] = books.tasks[books.options[row].task], _sample(books, row, slot)
        rules.take(books, task, row - task.options, samples[place], slot)
        for use in range(starts[actions[place]], starts[actions[place] + 1] * (len(booked) > 1)):
            if uses[use, IS_FIRM]:
                booked[uses[use, OFFSET], uses[use, RESOURCE]] += uses[use, AMOUNT]
        if task.energy and books.options[row].sends >= 0:
            ledger.stores[task.store].charge -= task.energy
    for offset in range(len(booked) * (len(booked) > 1)):
        for resource in range(booked.shape[1]):
            booked[offset, resource] = (
                booked[offset + 1, resource] if offset + 1 < len(booked) else 0
            )


@lean
def try_to_commit(
    books: Books, ledger: Ledger, actions: Ints, slot: int, samples: Ints
) -> tuple[int, int]:
    """`commit` any policy's actions; or else change nothing, and return a fault and its action."""
    room, fault, culprit = ledger.room, FINE, 0
    room.last_walk[0] += 1
    _clear(ledger)
    for place in range(len(actions)):
        action = actions[place]
        row = ledger.rows[action]
        task = books.options[row].task
        if not fault:
            fault, culprit = FINE if fits(room, action) else OVERBOOKED, action
            fault = UNAVAILABLE if _sample(books, row, slot) == BARRED else fault
            fault = TWICE if room.last_walk[task + 1] == room.last_walk[0] else fault
        book(room, action, 1)
        room.last_walk[task + 1] = room.last_walk[0]
    if not fault:
        commit(books, ledger, actions, slot, samples)
    return fault, culprit
