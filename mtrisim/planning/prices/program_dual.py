"""The dual function of the relaxed problem, for tasks that are any program."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.model import System
from mtrisim.planning.prices import moves
from mtrisim.planning.prices.dual import SHARP, Dual
from mtrisim.planning.programs.cuts import Limits
from mtrisim.planning.programs.ladder import Kind, Programs
from mtrisim.planning.programs.program import Program

MOST_LANES = 64


@dataclass
class Part:
    """Some `groups` of one kind, each in a lane, with their `tasks` and those tasks' `lanes`.

    `actions` is by [option, task]. `books[offset]` is by [(pattern, lane), resource], `mass` and
    `values[step]` by [state, lane], and `taken` by [step, pattern, lane].
    """

    kind: Kind
    program: Program
    block: moves.Block
    groups: Ints
    tasks: Ints
    lanes: Ints
    actions: Ints
    arrival: Floats
    books: dict[int, Any]
    mass: Floats
    values: Floats
    last: Floats | float = 0.0
    taken: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))

    @functools.cached_property
    def turned(self) -> dict[int, Any]:
        """The `books` by [resource, (pattern, lane)]."""
        return {offset: book.T for offset, book in self.books.items()}

    def tolls(self, prices: Floats, discount: float) -> Floats:
        """What each pattern pays, by [step, pattern, lane]."""
        steps = prices.shape[1]
        tolls = np.zeros((steps, self.books[0].shape[0]))
        for offset, book in self.books.items():
            tolls[: max(steps - offset, 0)] += discount**offset * (book @ prices[:, offset:]).T
        return tolls.reshape(steps, tolls.shape[1] // self.mass.shape[1], self.mass.shape[1])

    def shares(self, steps: int) -> Any:
        """Room for the shares of all moves in so many steps."""
        return np.empty((steps, len(self.program.option), self.mass.shape[1]), np.uint16)

    def savings(self, values: Floats) -> Floats:
        """What each option saves of `values` against idling, by [group, state, option]; or 0."""
        program = self.program
        expected, owners = program.expected(values, self.block.chances[0]), program.owners
        saved = np.zeros((len(values), len(self.actions) + 1, values.shape[1]))
        saved[owners, program.option] = expected[program.first[owners]] - expected
        return saved[:, :-1, : len(self.groups)].transpose(2, 0, 1)


def dual_of(programs: Programs, limits: Limits, discount: float) -> Dual:
    """The dual function of any programs."""
    if programs.kinds:
        return ProgramDual(programs, limits, discount)
    uses = limits.uses.of(programs.groups.leader)
    return Dual(dataclasses.replace(programs.groups, uses=uses), discount)


class ProgramDual(Dual):
    """The same function as `Dual`. Each task's plain action scales the price search.

    `size` is in proportion to the time that a step takes. A share of a task below `least` is
    neglected.
    """

    def __init__(
        self, programs: Programs, limits: Limits, discount: float, least: float = 1e-9
    ) -> None:
        groups = programs.groups
        uses = limits.uses.of(groups.leader)
        super().__init__(dataclasses.replace(groups, lag=0 * groups.lag, uses=uses), discount)
        self._least, self._slots_left, self._valued_at = least, 0, np.zeros(0)
        self._shares: dict[tuple[int, int], Any] = {}
        self.parts = [
            self._part(programs, limits, kind, np.s_[start : start + MOST_LANES])
            for kind in programs.kinds
            for start in range(0, len(kind.groups), MOST_LANES)
        ]
        self.size = sum(len(p.program.target) * (12 + p.mass.shape[1]) for p in self.parts) // 3

    def _part(self, programs: Programs, limits: Limits, kind: Kind, own: slice) -> Part:
        system, groups, mine = programs.system, self.groups, kind.groups[own]
        groups.lag[mine], leaders = kind.lag, groups.leader[mine]
        pad = (0, -len(mine) % 16 * (len(mine) > 8))
        cost = np.pad(kind.cost[:, own] * self.discount**kind.lag, ((0, 0), pad))
        arrival = np.pad([system.tasks[task].arrival or 0.0 for task in leaders], pad, "edge")
        chances = kind.program.chances(np.pad(groups.delivery[mine], pad, "edge")[None], arrival)
        program = kind.program
        if system.has_independent_losses:
            program = program.with_ways((chances[0] > 0).any(axis=1)[program.event])
        tasks = np.flatnonzero(np.isin(groups.member, mine))
        actions, lanes = (
            np.array([system.actions_by_task[t] for t in tasks]).T,
            np.searchsorted(mine, groups.member[tasks]),
        )
        pattern = program.holding[program.owners] * (len(actions) + 1) + program.option + 1
        block = moves.Block(
            program.first, pattern, program.start, program.target, program.times, program.event,
            np.ascontiguousarray(cost), np.ascontiguousarray(chances), np.full(len(arrival), SHARP),
        )  # fmt: skip
        books = _books(system, limits, leaders, len(arrival))
        return Part(
            kind, program, block, mine, tasks, lanes, np.ascontiguousarray(actions), arrival, books,
            np.zeros(cost.shape), np.zeros((2, *cost.shape)),
        )  # fmt: skip

    def split(self, tasks: Ints, states: Ints, chances: Floats) -> list[tuple[Ints, Ints, Floats]]:
        """A belief part by part, with each task as its place among the part's."""
        if len(self.parts) == 1:
            return [(tasks, states, chances)]
        places = (np.searchsorted(part.tasks, tasks) % len(part.tasks) for part in self.parts)
        return [
            (place[own := part.tasks[place] == tasks], states[own], chances[own])
            for part, place in zip(self.parts, places, strict=True)
        ]

    def start_from(
        self, tasks: Ints, ages: Ints, chances: Floats, capacity: Floats, slots_left: int
    ) -> None:
        """In place of `ages` stand the states."""
        for part, own in zip(self.parts, self.split(tasks, ages, chances), strict=True):
            part.mass[:] = 0
            np.add.at(part.mass, (own[1], part.lanes[own[0]]), own[2])
        self._slots_left, self._valued_at = slots_left, np.zeros(0)
        self.look_ahead(capacity)

    def start_afresh(self, system: System, capacity: Floats) -> None:
        starts = [(t, *part.kind.starts(system, t)) for part in self.parts for t in part.tasks]
        tasks, states, chances = zip(*sorted(starts, key=lambda each: each[0]), strict=True)
        self.start_from(
            np.repeat(tasks, list(map(len, states))), np.concatenate(states),
            np.concatenate(chances), capacity, system.slots,
        )  # fmt: skip

    def end_with(self, values: Any) -> None:
        """The values are by part."""
        for part, own in zip(self.parts, values, strict=True):
            part.last = own

    def smooth(self, widths: Floats | float) -> None:
        for part in self.parts:
            own = np.broadcast_to(widths, self.count)[part.groups]
            part.block.smoothing[: len(own)] = own

    def forecast(self, delivery: Floats) -> None:
        for part in self.parts:
            own = np.pad(
                delivery[:, part.groups], ((0, 0), (0, len(part.arrival) - len(part.groups)))
            )
            part.block = part.block._replace(
                chances=np.ascontiguousarray(part.program.chances(own, part.arrival))
            )

    @property
    def function(self) -> Any:
        return self

    def __call__(self, prices: Floats) -> tuple[float, Floats]:
        steps, excess = prices.shape[1], -self.capacity
        value = float((excess * prices * self.discounts).sum())
        for part in self.parts:
            # Parts of one size take turns with the same memory, which then stays in the cache.
            size = len(part.program.option), part.mass.shape[1]
            if len(self._shares.get(size, ())) < steps:
                self._shares[size] = part.shares(steps)
            shares = self._shares[size][:steps]
            value += self._pass(part, prices, steps, self._slots_left, part.last, shares)
            taken = np.zeros((steps, part.books[0].shape[0]))
            part.taken = taken.reshape(steps, -1, size[1])
            moves.forward(part.block, shares, 0.0, part.mass.copy(), part.taken, self._least)
            for offset, book in part.turned.items():
                excess[:, offset:] += book @ taken[: max(steps - offset, 0)].T
        self._valued_at = prices
        return value, excess * self.discounts

    def extend(
        self, prices: Floats, steps: int, slots_left: int, *, restart: bool = False
    ) -> float:
        return sum(
            self._pass(
                p, prices, steps, slots_left, p.last if restart else p.values[0], p.shares(1)
            )
            for p in self.parts
        )

    def skip(self, relative: list[Floats], gained: Floats) -> None:
        for part, floor in zip(self.parts, relative, strict=True):
            least = (part.values[0] - floor + 1e-13 * np.abs(floor)).min(axis=0)
            part.values[0] = floor + least
            part.values[0, :, : len(part.groups)] += gained[part.groups]

    def sent(self) -> Floats:
        rates = np.zeros(self.count)
        for part in self.parts:
            taken = self.discounts @ part.taken[:, 1:].sum(axis=1)
            rates[part.groups] = taken[: len(part.groups)]
        return rates / self.discounts.sum()

    def values(self, prices: Floats, depth: int) -> Any:
        """Each part's values by [step, state, lane], one slot after each of the first steps."""
        for part in self.parts:
            if len(part.values) <= depth:
                part.values, self._valued_at = np.zeros((depth + 1, *part.mass.shape)), np.zeros(0)
        if not np.array_equal(prices, self._valued_at):
            self.extend(prices, prices.shape[1], self._slots_left, restart=True)
        return [part.values[1 : depth + 1] for part in self.parts]

    def _pass(
        self, part: Part, prices: Floats, steps: int, slots_left: int, last: Floats | float,
        shares: Any,
    ) -> float:  # fmt: skip
        part.values[0], charged = last, slots_left - part.kind.lag
        tolls = part.tolls(prices, self.discount)[:steps]
        moves.backward(part.block, tolls, self.discount, 0.0, charged, part.values, shares)
        return float((part.mass * part.values[0]).sum())


def _books(system: System, limits: Limits, leaders: Ints, lanes: int) -> dict[int, Any]:
    """A pattern is a holding and an option, or none: holding * (options + 1) + option + 1."""
    # SciPy's sparse arrays take a while to import, which plain systems need not wait for.
    from scipy import sparse

    model, options = system.tasks[leaders[0]].model, len(system.actions_by_task[leaders[0]])
    holdings = 1 if model is None else len(system.tables[model].holdings)
    places = np.arange(holdings * (options + 1) * lanes).reshape(holdings, options + 1, lanes)
    places = places[..., : len(leaders)]
    pairs = [
        np.broadcast_arrays(places[:, 1:], np.array([system.actions_by_task[t] for t in leaders]).T)
    ]
    if holdings > 1:
        held = system._claims[1][leaders] + np.arange(holdings)[:, None, None]
        pairs.append(np.broadcast_arrays(places, held))
    rows, claims = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    uses, shape = limits.uses.of(claims), (holdings * (options + 1) * lanes, len(limits.capacity))
    rows = rows[uses.owners()]
    chosen = {offset: uses.offset == offset for offset in {0, *uses.offset.tolist()}}
    return {
        offset: sparse.csr_array(
            (uses.amount[own].astype(float), (rows[own], uses.resource[own])), shape
        )
        for offset, own in chosen.items()
    }
