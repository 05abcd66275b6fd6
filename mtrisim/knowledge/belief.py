"""What the scheduler's own decisions and its feedback say about the ages."""

from typing import NamedTuple

import numpy as np

from mtrisim.arrays import Bools, Floats, Ints, Record
from mtrisim.compiling import lean
from mtrisim.knowledge.link_belief import Links, delivery_chance, learn
from mtrisim.tasks import queues, rules
from mtrisim.tasks.state import Books


class Ages(NamedTuple):
    """A distribution over each task's age: `tasks[i]` has `ages[i]` with `chances[i]`."""

    tasks: Ints
    ages: Ints
    chances: Floats

    def mean(self, values: Floats | Ints) -> Floats:
        """Each task's expectation of `values`, which has one entry for each of these."""
        return np.asarray(np.bincount(self.tasks, self.chances * values), np.float64)

    def expect(self, table: Floats, rows: Ints | None = None) -> Floats:
        """Each task's expectation of `table[task, age - 1]`, or of `table[rows[task], age - 1]`.

        The table's last column holds for all later ages.
        """
        row = self.tasks if rows is None else rows[self.tasks]
        entries = table[row, np.minimum(np.maximum(self.ages, 1), table.shape[1]) - 1]
        # An age that is ruled out adds nothing, even where its entry is infinite.
        return self.mean(np.where(self.chances > 0, entries, 0.0))


@lean
def take_in(
    books: Books, links: Links, slot: int, reports: Ints, has_come: Bools, is_on: Bools
) -> None:
    """Begin a slot. A report is (task, slot of the decision, whether the feature got through).

    `has_come` says by task whether a sample comes. It may be empty where no task has a stock.
    `is_on` says, of the tasks that see their link, whether a send would get through it.
    """
    for number in range(len(has_come)):
        rules.begin(books, books.tasks[number], slot)
    for row in range(len(reports)):
        number, decided, is_delivered = reports[row, 0], reports[row, 1], reports[row, 2] > 0
        rules.hear(books, books.tasks[number], decided, is_delivered)
        if len(links.hops):
            learn(links, number, decided, is_delivered)
    for number in range(len(has_come)):
        if has_come[number] or queues.is_due(books.tasks[number], slot):
            queues.arrive(books.tasks[number], books.items, slot)
    for number in range(len(links.hops)):
        task = books.tasks[number]
        if task.sees:
            task.delivery = is_on[number] * task.onward
            continue
        task.delivery = delivery_chance(links, number, slot)
        for place in range(task.flights, task.flights + task.flying):
            books.items[place].chance = delivery_chance(links, number, books.items[place].sampled)


@lean
def known_age(task: Record, slot: int) -> int:
    """A model's own age, or else that of the freshest feature that is known to have arrived."""
    return task.age if task.age >= 0 else slot - task.freshest


@lean
def stock(books: Books, task: Record) -> int:
    """How many samples and features wait that are fresher than what is known to have arrived."""
    count = 0
    for place in range(task.queued + task.stored):
        item = books.items[
            task.queue + place if place < task.queued else task.buffer + place - task.queued
        ]
        count += item.sampled > task.freshest
    return count


@lean
def fill_stocks(books: Books, found: Ints) -> None:
    """Set each task's `stock`."""
    for number in range(len(found)):
        found[number] = stock(books, books.tasks[number])


@lean
def fill_means(books: Books, slot: int, errors: Floats, found: Floats) -> None:
    """Set `found[0 to 2, task]` to the expected age, error and features still on their way.

    `errors` is by [action, age - 1].
    """
    oldest = errors.shape[1]
    for number in range(len(books.tasks)):
        task = books.tasks[number]
        none, age = rules.weigh(books, task, slot, 0), known_age(task, slot)
        error = errors[books.options[task.options + task.held].number, max(min(age, oldest), 1) - 1]
        ages, error, flying = none * age, none * error if task.model < 0 else task.error, 0.0
        for place in range(task.flights, task.flights + task.flying):
            item = books.items[place]
            action, age = books.options[task.options + item.option].number, slot - item.sampled
            ages, error = (
                ages + item.share * age,
                error + item.share * errors[action, min(age, oldest) - 1],
            )
            flying += 1 - rules.landed(books, task, item, slot, 0)
        found[0, number], found[1, number], found[2, number] = ages, error, flying


def ages_of(books: Books, slot: int, ahead: int) -> Ages:
    """The belief in `slot`, once all has arrived that does so within `ahead` slots."""
    tasks = len(books.tasks)
    count = tasks + int(books.tasks["flying"].sum())
    found = Ages(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count))
    _fill_ages(books, slot, ahead, *found)
    return found


@lean
def _fill_ages(
    books: Books, slot: int, ahead: int, tasks: Ints, ages: Ints, chances: Floats
) -> None:
    entry = len(books.tasks)
    for number in range(len(books.tasks)):
        task = books.tasks[number]
        tasks[number], ages[number] = number, known_age(task, slot)
        chances[number] = rules.weigh(books, task, slot, ahead)
        for place in range(task.flights, task.flights + task.flying):
            item = books.items[place]
            tasks[entry], ages[entry], chances[entry] = number, slot - item.sampled, item.share
            entry += 1
