"""Which states of its program a task may be in, by what the scheduler knows."""

import numpy as np

from mtrisim.arrays import Floats, Ints, Record, Records
from mtrisim.bundles import Bundle
from mtrisim.compiling import lean
from mtrisim.planning.programs import energy, shapes
from mtrisim.planning.programs.ladder import Programs
from mtrisim.planning.programs.listing import blank
from mtrisim.tasks import rules
from mtrisim.tasks.state import ITEM, OPTION, TASK, Books

MOST_GUESSES, LEAST_GUESS = 8, 0.01
"""Of the fates that a program is told and the scheduler is not, the likeliest are followed."""


class Atlas(Bundle):
    """Each kind has a record in `shapes`, and a task in `books` in which its states are worked out.

    By task, there are the `kinds`, and the `stores` without their `reserves`, which run out over
    a `span` of slots. `index` leads from names to states, and `deliveries` has the beliefs.
    """

    kinds: Ints
    stores: Ints
    reserves: Ints
    span: int
    shapes: Records
    books: Books
    index: Ints
    deliveries: Floats


def atlas_of(programs: Programs) -> Atlas:
    """For programs that have kinds."""
    count, kinds = len(programs.kinds), np.empty(len(programs.groups.leader), np.int64)
    packed, tasks = np.zeros(count, shapes.SHAPE), np.zeros(count, TASK)
    options, deliveries, items = [np.zeros(0, OPTION)], [np.zeros(0)], 0
    index = shapes.empty_index(sum(len(k.listing.names) for k in programs.kinds if k.listing))
    for number, kind in enumerate(programs.kinds):
        kinds[kind.groups] = number
        if kind.listing:
            one = blank(kind.listing.shape)
            packed[number], tasks[number] = kind.listing.shape.packed()[0], one.tasks[0]
            tasks["options"][number], items = sum(map(len, options)), max(items, len(one.items))
            options.append(one.options)
            _enter(index, kind.listing.names + number)
        packed["deliveries"][number] = sum(map(len, deliveries))
        deliveries.append(kind.bursts.deliveries if kind.bursts else np.zeros(1))
        packed["beliefs"][number] = len(deliveries[-1])
        packed["size"][number] = kind.store.size if kind.store else 0
    books = Books(tasks, np.zeros(items, ITEM), np.concatenate(options), np.zeros((0, 0)), 0)
    system, owners = programs.system, programs.system.task_sources
    reserves = np.array([energy.reserve(system, n) for n in range(len(system.sources))])
    stores = np.array([source.store for source in system.sources]) - reserves
    return Atlas(
        kinds[programs.groups.member], stores[owners], reserves[owners], energy.span(system),
        packed, books, index, np.concatenate(deliveries),
    )  # fmt: skip


@lean
def _enter(index: Ints, names: Ints) -> None:
    for state in range(len(names)):
        place = shapes.place_of(index, names[state])
        index[place, 0], index[place, 1] = names[state], state + 1


@lean
def _state(books: Books, atlas: Atlas, task: Record, kind: int, newest: int, slot: int) -> int:
    """That in which the flight at the place `newest`, if any, is the freshest told to arrive."""
    shape, own, items = atlas.shapes[kind], atlas.books.tasks[kind], atlas.books.items
    shapes.copy(books, task, items, own)
    for place in range(max(task.flying - own.room + 1, 0), task.flying):
        if not shapes.is_told(
            shape, atlas.books, own, books.items[task.flights + place], task.flying - place, slot
        ):
            items[own.flights + own.flying] = books.items[task.flights + place]
            own.flying += 1
    if newest >= 0:
        item = books.items[task.flights + newest]
        rules.settle(atlas.books, own, item.sampled, item.option, True)
    shapes.tidy(shape, atlas.books, own, slot)
    while True:
        place = shapes.place_of(atlas.index, shapes.name_of(own, items) + kind)
        if atlas.index[place, 1]:
            return atlas.index[place, 1] - 1
        # A relaxed program may never get there. Without these, it is at a state of slot 0.
        if own.flying:
            own.flying -= 1
        elif own.stored:
            own.stored -= 1
        elif own.held or (own.queued and items[own.queue].sampled):
            own.held, own.queued, items[own.queue].sampled = 0, min(own.queued, 1), 0
        else:
            own.queued = 0


@lean
def locate(
    books: Books, atlas: Atlas, number: int, slot: int, states: Ints, chances: Floats
) -> int:
    """Write a task's states and their chances, and return how many they are."""
    task, kind, count = books.tasks[number], atlas.kinds[number], 0
    shape, belief, left = atlas.shapes[kind], 0, 1.0
    for other in range(1, shape.beliefs):
        miss = abs(atlas.deliveries[shape.deliveries + other] - task.delivery)
        belief = (
            other
            if miss < abs(atlas.deliveries[shape.deliveries + belief] - task.delivery)
            else belief
        )
    if task.model >= 0:
        states[0], chances[0] = task.state * shape.beliefs + belief, 1.0
        return 1
    charge = task.charge - atlas.reserves[number] * max(atlas.span - slot, 0) // atlas.span
    charge = min(charge * shape.size // max(atlas.stores[number], 1), shape.size)
    charge = max(charge, min(task.charge, task.energy))
    for place in range(task.flying - 1, -2, -1):
        chance = left
        if place >= 0:
            item = books.items[task.flights + place]
            if not shapes.is_told(
                shape, atlas.books, atlas.books.tasks[kind], item, task.flying - place, slot
            ):
                continue
            if count + 1 < MOST_GUESSES and left * (1 - item.chance) >= LEAST_GUESS:
                chance *= item.chance
        state = _state(books, atlas, task, kind, place, slot) * shape.beliefs + belief
        states[count] = state * (shape.size + 1) + charge
        chances[count], left, count = chance, left - chance, count + 1
        if left <= 0:
            break
    return count


@lean
def _locate_all(books: Books, atlas: Atlas, slot: int, found: Ints, chances: Floats) -> int:
    count = 0
    for number in range(len(books.tasks)):
        for _ in range(locate(books, atlas, number, slot, found[1, count:], chances[count:])):
            found[0, count], count = number, count + 1
    return count


def whereabouts(books: Books, atlas: Atlas, slot: int) -> tuple[Ints, Ints, Floats]:
    """Task `tasks[i]` is in `states[i]` with `chances[i]`, in the order of the tasks."""
    most = MOST_GUESSES * len(books.tasks)
    found, chances = np.empty((2, most), np.int64), np.empty(most)
    count = _locate_all(books, atlas, slot, found, chances)
    return found[0, :count], found[1, :count], chances[:count]
