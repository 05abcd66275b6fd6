"""The loss probabilities of all links, many slots at a time."""

from collections.abc import Iterator

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.model import GilbertElliott, Independent, LossModel, Recorded, System
from mtrisim.streams import Streams, link_stream

CELLS = 2**20


def loss_tables(system: System, streams: Streams, rows: int) -> Iterator[Floats]:
    """Tables by [link, slot] of `rows` slots each; of one slot if no probability ever changes."""
    table = np.array([[link.loss.mean] for link in system.links], np.float64)
    used = {hop for task in system.tasks for hop in task.route}
    changing = [number for number in used if not isinstance(system.links[number].loss, Independent)]
    while not changing:
        yield table
    # Each link's Python runs once for many slots, even where a stretch has few.
    size = rows * max(1, min(CELLS // len(table), system.slots) // rows)
    table = np.repeat(table, size, axis=1)
    links = (system.links[number] for number in changing)
    blocks = [_blocks(link.loss, link_stream(streams, link.name), size) for link in links]
    while True:
        for number, block in zip(changing, blocks, strict=True):
            table[number] = next(block)
        for start in range(0, size, rows):
            yield np.ascontiguousarray(table[:, start : start + rows])


def _blocks(model: LossModel, rng: np.random.Generator, size: int) -> Iterator[Floats]:
    """What `model.probabilities(rng)` yields, `size` slots at a time."""
    if isinstance(model, Recorded):
        received, start = np.frombuffer(model.received, np.uint8), rng.integers(len(model.received))
        while True:
            yield np.where(received[np.arange(start, start + size) % len(received)], 0.0, 1.0)
            start += size
    assert isinstance(model, GilbertElliott)
    turn = -1 if rng.random() < model.bad_share else 1
    losses, leaves = np.array([[model.good, model.bad], [model.good_to_bad, model.bad_to_good]])[
        :, ::turn
    ]
    while not leaves[0]:
        yield np.full(size, losses[0])
    pairs = 1 + int(size / (1 / leaves).sum())
    ends, states = np.zeros(1, np.int64), np.zeros(1)
    while True:
        while ends[-1] < size:
            stays = np.minimum(rng.geometric(np.tile(leaves, pairs)), 2**40)
            ends, states = (
                np.r_[ends, ends[-1] + stays.cumsum()],
                np.r_[states, np.tile(losses, pairs)],
            )
        yield np.repeat(states, np.diff(np.minimum(ends, size), prepend=0))
        over = np.searchsorted(ends, size)
        ends, states = ends[over:] - size, states[over:]
