"""A task as a decision process: states, the moves that each allows, and the ways that follow."""

from typing import NamedTuple

import numpy as np

from mtrisim.arrays import Bools, Floats, Ints
from mtrisim.model import Table
from mtrisim.model.table import IDLE

ARRIVED, LOST, CAME, MISSED = range(4)
"""What an event counts: the features that arrive or not, and the samples that come or not."""


class Program(NamedTuple):
    """State s has the moves from `first[s]` up to `first[s + 1]`, of which the first is `IDLE`.

    Move m takes `option[m]`, and has the ways from `start[m]` up to `start[m + 1]`. A way leads to
    its `target`, with a chance of `times` that of its `event`, whose counts are in `odds`. Tasks
    share a program, and differ in its costs and in the chances of its events. `holding[s]` numbers
    what a model's state occupies.
    """

    first: Ints
    option: Ints
    start: Ints
    target: Ints
    times: Floats
    event: Ints
    odds: Ints
    holding: Ints

    @classmethod
    def of(
        cls, first: Ints, option: Ints, start: Ints, target: Ints, times: Floats, odds: Ints,
        holding: Ints | None = None,
    ) -> "Program":  # fmt: skip
        """From `odds` by way."""
        _, some, event = np.unique(odds @ 2 ** np.arange(0, 60, 15), True, True)
        holding = np.zeros(len(first) - 1, np.int64) if holding is None else holding
        return cls(first, option, start, target, times, event, odds[some], holding)

    @property
    def owners(self) -> Ints:
        """The state of each move."""
        return np.repeat(np.arange(len(self.holding)), np.diff(self.first))

    @property
    def moves(self) -> Ints:
        """The move of each way."""
        return np.repeat(np.arange(len(self.option)), np.diff(self.start))

    def chances(self, delivery: Floats, arrival: Floats) -> Floats:
        """By [..., event, task], from the chances of delivery by [..., task] and of an arrival."""
        factors = np.stack(np.broadcast_arrays(delivery, 1 - delivery, arrival, 1 - arrival), -2)
        return (factors[..., None, :, :] ** self.odds[:, :, None]).prod(axis=-2)

    def expected(self, values: Floats, chances: Floats) -> Floats:
        """The next slot's `values[state, task]` after each move, by [move, task]."""
        terms = self.times[:, None] * chances[self.event] * values[self.target]
        return np.add.reduceat(terms, self.start[:-1])

    def with_ways(self, is_kept: Bools) -> "Program":
        """Without the other ways, and without the moves that are left with none."""
        start = np.r_[0, is_kept.cumsum()][self.start]
        has_ways = np.diff(start) > 0
        return self._replace(
            first=np.r_[0, has_ways.cumsum()][self.first], option=self.option[has_ways],
            start=start[np.r_[has_ways, True]], target=self.target[is_kept],
            times=self.times[is_kept], event=self.event[is_kept],
        )  # fmt: skip

    def within_reach(self, starts: Ints) -> tuple["Program", Ints]:
        """Only the states that can follow `starts`, and the numbers that they had."""
        sources, is_reached = self.owners[self.moves], np.zeros(len(self.holding), np.bool_)
        while len(starts):
            is_reached[starts] = True
            starts = self.target[is_reached[sources] & ~is_reached[self.target]]
        kept = self.with_ways(is_reached[sources])
        return kept._replace(
            first=kept.first[np.r_[is_reached, True]], holding=self.holding[is_reached],
            target=(is_reached.cumsum() - 1)[kept.target],
        ), np.flatnonzero(is_reached)  # fmt: skip


def program_of(table: Table, fits: Bools | None = None) -> Program:
    """That of a user's model, with the moves whose choice `fits[holding, choice]`."""
    halves = np.repeat(np.arange(2 * len(table.choice)), np.diff(table.start))
    moves, odds = halves // 2, np.zeros((len(halves), 4), np.int64)
    odds[:, ARRIVED], odds[:, LOST] = halves % 2, table.sends[moves] & (halves % 2 == 0)
    program = Program.of(
        table.first, table.choice, table.start[::2], table.target, table.chance, odds, table.holding
    )
    if fits is None:
        return program
    can = fits[table.holding[program.owners], table.choice] | (table.choice == IDLE)
    return program.with_ways(can[moves])
