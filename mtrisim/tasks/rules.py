"""What a task can do and what follows. The rules hear of a link only that a feature arrived or not.

A sample is taken at will or comes from a queue, and its feature goes at once or through a buffer.
A slot is: `begin`; `hear` for each report; `queues.arrive`; and `take` for one option at most.
"""

from mtrisim.arrays import Record, Records
from mtrisim.compiling import lean
from mtrisim.tasks import buffers, queues
from mtrisim.tasks.state import BARRED, NOTHING, Books, put, remove


@lean
def begin(books: Books, task: Record, slot: int) -> None:
    """Begin a slot."""
    task.dropped = 0
    if task.due < slot:
        task.due += task.period
    if task.stored > task.buffer_size:
        buffers.trim(task, books.items, books.options, slot)


@lean
def sample_of(books: Books, task: Record, option: Record, slot: int) -> int:
    """The slot in which what an option would send was sampled, or `NOTHING`, or `BARRED`."""
    fresh = queues.head(task, books.items) if task.queue_size and option.computes else slot
    if fresh == BARRED or option.move < 0:
        return BARRED
    if option.sends < 0:
        return NOTHING
    if task.charge < task.energy:
        return BARRED
    return buffers.sample_of(task, books.items, option, fresh, slot) if task.buffer_size else fresh


@lean
def take(books: Books, task: Record, number: int, sampled: int, slot: int) -> None:
    """Take the task's option of this number, whose `sample_of` is `sampled`."""
    items, option = books.items, books.options[task.options + number]
    if option.computes:
        if task.buffer_size:
            fresh = items[task.queue].sampled if task.queue_size else slot
            buffers.store(task, items, option, fresh, slot)
        if task.queue_size and not task.keeps:
            queues.pop(task, items)
    if task.model >= 0:
        task.move, task.last_sent = option.move, slot
    if sampled != NOTHING:
        _fly(task, items, number, sampled, slot)


@lean
def _fly(task: Record, items: Records, number: int, sampled: int, slot: int) -> None:
    if task.flying == task.room:
        # Only without feedback, where the oldest has all but surely been overtaken.
        remove(items, task.flights, task.flights + task.flying)
        task.flying -= 1
    place = task.flights + task.flying
    while place > task.flights and items[place - 1].sampled > sampled:
        items[place] = items[place - 1]
        place -= 1
    put(items[place], sampled, slot, number)
    items[place].chance, task.last_sent = task.delivery, slot
    task.flying += 1


@lean
def hear(books: Books, task: Record, decided: int, is_delivered: bool) -> None:
    """Take in the report on the feature that was decided on in a slot."""
    items, place = books.items, task.flights
    while items[place].decided != decided:
        place += 1
    sampled, number = items[place].sampled, items[place].option
    remove(items, place, task.flights + task.flying)
    task.flying -= 1
    settle(books, task, sampled, number, is_delivered)


@lean
def settle(books: Books, task: Record, sampled: int, number: int, is_delivered: bool) -> None:
    """The fate of a feature that is not among the flights. The receiver keeps the freshest."""
    if is_delivered and sampled > task.freshest:
        task.freshest, task.held = sampled, books.options[task.options + number].feature
    if task.keeps:
        queues.settle(task, books.items, sampled, is_delivered)


@lean
def done_by(books: Books, option: Record, slots: int) -> float:
    """The chance that an option's journey is over after so many slots."""
    return books.done_by[option.timing, min(max(slots, 0), books.done_by.shape[1] - 1)]


@lean
def landed(books: Books, task: Record, item: Record, slot: int, ahead: int) -> float:
    """The chance that a flight without a report in `slot` is over `ahead` slots later."""
    option, since = books.options[task.options + item.option], slot - item.decided
    if since + ahead >= option.latency:
        return 1.0
    ruled_out = done_by(books, option, since - books.feedback)
    return (done_by(books, option, since + ahead) - ruled_out) / (1 - ruled_out)


@lean
def weigh(books: Books, task: Record, slot: int, ahead: int) -> float:
    """Set each flight's `share` for `ahead` slots on; return the chance that none is freshest."""
    none = 1.0
    for place in range(task.flights + task.flying - 1, task.flights - 1, -1):
        item = books.items[place]
        arrived = item.chance * landed(books, task, item, slot, ahead)
        arrived *= item.sampled > task.freshest
        item.share = none * arrived
        none *= 1 - arrived
    return none
