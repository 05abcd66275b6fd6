"""Which program each task gets: the exact one, or one further down a ladder of relaxations.

Each rung gives the scheduler more than it has, so its optimum stays a lower bound. Plain tasks at
the foot of the ladder need only their ages, for which `prices.dual` has faster kernels. That choice
is made here alone.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import InputError
from mtrisim.model import System
from mtrisim.planning.programs import energy
from mtrisim.planning.programs import relaxations as relaxed
from mtrisim.planning.programs.bursts import Bursts, belief_grid, every_belief
from mtrisim.planning.programs.groups import Groups, group_tasks
from mtrisim.planning.programs.listing import Listing, listing_of
from mtrisim.planning.programs.program import Program, program_of
from mtrisim.planning.programs.shapes import Shape, shape_of
from mtrisim.tasks.state import NEVER

FINE, COARSE, MOST_WAYS = 20_000, 300_000, 2_000_000
"""The ways of a program beyond which a rung is taken that loses little, or much; and the limit."""
ALL_WAYS = 60_000_000
"""The limit for all distinct tasks together."""
OVERDRAFT = 10
"""By this factor the programs may pass their budget, rather than have their errors lowered."""
IDLE_BELIEFS, STALE, FEW_TASKS = 4, 8, 50
SEEN = (0.0, 1.0)
"""The only beliefs about a link whose state is seen."""

Purpose = Literal["plan", "bound", "exact"]


def _short_queue(shape: Shape, purpose: Purpose) -> Shape:
    """The latest sample can be sent whenever the real head can, and is never older.

    A plan follows the head instead, and draws the next one by the rate of arrivals.
    """
    if not shape.is_fifo:
        return shape
    if purpose == "plan":
        return shape._replace(queue_size=1, is_head=shape.queue_size > 1)
    if shape.keeps or shape.buffer_size:
        return shape._replace(queue_size=1, is_fifo=False)
    return shape._replace(queue_size=1, is_fifo=False, keeps=True)


def _told(most: int, shape: Shape, purpose: Purpose) -> Shape:
    return shape._replace(most=most) if shape.open_fates > most else shape


def _quick(shape: Shape, purpose: Purpose) -> Shape:
    latency = ((shape.latencies[0], 1.0),)
    options = (each._replace(latency=latency, bookings=each.sure) for each in shape.options)
    return shape._replace(options=tuple(options))


class Rung(NamedTuple):
    """A program of more than `ways` steps down to it. One that `lowers` has `relaxed.lowered`
    errors in a bound, and the least of any feature."""

    given: str
    ways: int
    lowers: bool
    eased: Callable[[Shape, Purpose], Shape]


TOLD = "schedulers are told each feature's fate as it leaves"
LADDER = (
    Rung("a queue keeps only its latest sample", 2 * FINE, True, _short_queue),
    Rung("schedulers know all fates but the 3 newest", FINE, False, functools.partial(_told, 3)),
    Rung("schedulers know all fates but the 2 newest", FINE, False, functools.partial(_told, 2)),
    Rung("schedulers know all fates but the newest", FINE, False, functools.partial(_told, 1)),
    Rung(TOLD, FINE, False, functools.partial(_told, 0)),
    Rung(relaxed.SHORTEST, 2 * FINE, True, _quick),
    Rung("a buffer's newest feature is its best", COARSE, True, lambda s, _: s._replace(rising=0)),
    Rung(
        f"what waits grows no older than {STALE} slots", COARSE, True,
        lambda s, _: s._replace(oldest=min(s.oldest, STALE)) if s.queue_size + s.buffer_size else s,
    ),
)  # fmt: skip
PROMPT = (LADDER[0], *LADDER[4:6])
"""After these, each fate is known in the slot of its decision."""


class Kind(NamedTuple):
    """The `groups` that share a program, with `cost[state, group]`.

    A model has no `listing`. On `bursts`, each of its states stands once for each belief, and
    beside a `store` once more for each charge.
    """

    program: Program
    groups: Ints
    cost: Floats
    listing: Listing | None
    bursts: Bursts | None
    store: energy.Store | None

    @property
    def copies(self) -> int:
        """How many states stand for each of the task's own."""
        beliefs = len(self.bursts.beliefs) if self.bursts else 1
        return beliefs * (self.store.size + 1 if self.store else 1)

    @property
    def lag(self) -> int:
        """The slots after which a state's cost falls."""
        return self.listing.shape.lag if self.listing else 0

    def starts(self, system: System, number: int) -> tuple[Ints, Floats]:
        """A task's states in slot 0, and their chances."""
        if (task := system.tasks[number]).model is not None:
            states = np.flatnonzero(starts := system.tables[task.model].starts)
            chances = starts[states]
        else:
            assert self.listing
            states = self.listing.starts[min(task.initial_age, len(self.listing.starts)) - 1]
            chances = np.array([1 - (rate := task.arrival or 0.0), rate])[: len(states)]
            if task.period:
                states, chances = states[[task.offset]], np.ones(1)
        if self.bursts:
            beliefs, shares = zip(*self.bursts.split(self.bursts.chain.bad_share), strict=True)
            states = (states[:, None] * len(self.bursts.beliefs) + beliefs).ravel()
            chances = np.outer(chances, shares).ravel()
        return (states + 1) * (self.store.size + 1) - 1 if self.store else states, chances


@dataclasses.dataclass(frozen=True, eq=False)
class Programs:
    """What the planner takes `system` to be. Without `kinds`, the `groups` go by their ages alone.

    `given` says what schedulers are granted beyond what they have.
    """

    system: System
    groups: Groups
    kinds: list[Kind]
    given: list[str]


def programs_of(
    system: System, purpose: Purpose, ways: int = ALL_WAYS, *, is_fine: bool = True,
    replications: int = 1, lossless: bool = False,
) -> Programs:  # fmt: skip
    """With so many `ways` for all distinct tasks together. Raises InputError if that is too few.

    Unless it `is_fine`, plain tasks go by their ages. With `lossless`, nothing is taken to be lost.
    """
    groups = group_tasks(system, perfect_links=lossless)
    share = min(ways // len(groups.leader), MOST_WAYS)
    if system.is_plain and purpose != "exact":
        is_sure = system.is_one_slot and system.is_informed and len(system.tasks) > 1
        memory = relaxed.memory_of(system, replications)
        has_beliefs = memory == relaxed.CHAINS and not system.has_independent_losses
        needed = groups.cost.shape[1] * (80 if has_beliefs else 20)
        if not is_fine or (is_sure and not has_beliefs) or share < needed:
            return _by_ages(system, groups, purpose, replications)
    memory = relaxed.memory_of(system, replications) if purpose == "bound" else relaxed.CHAINS
    given = _named(memory, system)
    if memory == relaxed.PERFECT:
        if system.tables:
            raise InputError("a model's links have a memory or a state that cannot be taken in")
        groups = group_tasks(system := relaxed.perfected(system))
    descent = _Descent(system, groups, purpose, share, memory if not lossless else relaxed.PERFECT)
    kinds = descent.kinds()
    return Programs(system, groups, kinds, [*given, *descent.given])


def _named(memory: str, system: System) -> list[str]:
    is_unseen = memory == relaxed.PERFECT and system._seeing
    return [relaxed.UNSEEN] if is_unseen else [memory] * bool(memory)


def _by_ages(system: System, groups: Groups, purpose: Purpose, replications: int) -> Programs:
    given = [] if system.is_one_slot and system.is_informed else [TOLD]
    if purpose == "bound":
        eased, memory = system, relaxed.memory_of(system, replications, has_chains=False)
        if not relaxed.is_punctual(system):
            eased, given = relaxed.hastened(system), [*given, relaxed.SHORTEST]
        eased = relaxed.perfected(eased) if memory == relaxed.PERFECT else eased
        groups = groups if eased is system else group_tasks(eased)
        system, given = eased, [*_named(memory, system), *given]
    return Programs(system, groups, [], given)


class _Descent:
    def __init__(
        self, system: System, groups: Groups, purpose: Purpose, share: int, memory: str
    ) -> None:
        self._system, self._groups, self._purpose = system, groups, purpose
        self._share, self._memory, self._shared = share, memory, relaxed.shared_links(system)
        self._is_alike = len({journey.latency for journey in system.itineraries}) == 1
        self.given: dict[str, None] = {}

    def kinds(self) -> list[Kind]:
        system, members = self._system, defaultdict[Any, list[tuple[int, Any]]](list)
        stores = energy.stores_of(system, self._groups, self._purpose == "plan")
        if energy.priced_sources(system):
            self.given[energy.SCALED if self._purpose == "plan" else energy.PRICED] = None
        for group, number in enumerate(self._groups.leader.tolist()):
            key: Any
            if (task := system.tasks[number]).model is None:
                key, errors = shape_of(system, number)
            else:
                key, errors = (task.model, _fitting(system, number)), task.weight
            is_foreseen = self._memory == relaxed.SEQUENCE and relaxed.has_memory(system, number)
            beside = self._bursts(number), stores.get(group), is_foreseen
            members[key, *beside].append((group, errors))
        return [
            self._kind(*key, *map(np.array, zip(*own, strict=True))) for key, own in members.items()
        ]

    def _bursts(self, number: int) -> Bursts | None:
        """A plan follows beliefs only where each fate is known in the next slot."""
        system, hop = self._system, relaxed.bursty_hop(self._system, number)
        journeys = (system.itineraries[action] for action in system.actions_by_task[number])
        is_quick = system.feedback == 0 and all(each.latency[-1][0] == 1 for each in journeys)
        if hop and self._memory == relaxed.CHAINS and system.links[hop[1]].seen:
            return Bursts(hop[0], SEEN, False)
        if not hop or self._memory != relaxed.CHAINS or not (is_quick or self._purpose == "bound"):
            return None
        if self._purpose == "exact":
            return Bursts(hop[0], every_belief(hop[0], system.slots, COARSE // 3), False)
        # Others may cross the link, and a stock may probe it in ways that the states leave out.
        can_probe = hop[1] in self._shared or system.tasks[number].extension not in (None, "model")
        if is_told := self._purpose == "bound" and can_probe:
            self.given[relaxed.STATE] = None
        return Bursts(hop[0], belief_grid(hop[0], 0 if is_told else IDLE_BELIEFS), is_told)

    def _kind(
        self, key: Any, bursts: Bursts | None, store: energy.Store | None, is_foreseen: bool,
        groups: Ints, errors: Floats,
    ) -> Kind:  # fmt: skip
        system, listing, charges = self._system, None, 2 * store.size + 1 if store else 1
        if isinstance(key, Shape):
            listing, errors = self._descended(key, errors, bursts, charges, is_foreseen, groups[0])
            program, cost = listing.program, listing.costs(errors, self._groups.delivery[groups])
        else:
            table = system.tables[key[0]]
            program, cost = program_of(table, np.array(key[1])), np.outer(table.errors, errors)
        if bursts and self._purpose == "plan" and len(program.target) * len(bursts.beliefs) > FINE:
            bursts = None
        program = bursts.beneath(program) if bursts else program
        if store:
            if len(program.target) * charges > OVERDRAFT * MOST_WAYS:
                raise InputError(f"a store of {store.size:,} units makes a program too large")
            program = store.beneath(program, np.array([each.sends >= 0 for each in key.options]))
        kind = Kind(program, groups, cost, listing, bursts, store)
        return kind._replace(cost=cost.repeat(kind.copies, 0))

    def _descended(
        self, shape: Shape, curves: Floats, bursts: Bursts | None, charges: int, is_foreseen: bool,
        group: int,
    ) -> tuple[Listing, Floats]:  # fmt: skip
        purpose, listing, told, task = self._purpose, None, "", self._groups.leader[group]
        is_crowded = purpose == "plan" and len(self._system.tasks) > FEW_TASKS
        if is_crowded and shape.buffer_size and not (shape.rising or shape.queue_size):
            # Among many tasks, computing further ahead buys nothing where errors only rise.
            shape = shape._replace(stale=shape.options[0].compute_slots + 1)
        # The chances of a link with memory are those of one slot, which must be the fate's.
        is_late = shape.feedback > 0 or len(shape.latencies) > 1 or is_foreseen
        is_late |= bool(bursts and bursts.is_told and not self._is_alike)
        is_late |= task in self._system._seeing
        must_hurry = (bursts or is_foreseen) and is_late and shape.open_fates > 0
        beliefs = len(bursts.beliefs) if bursts and purpose == "bound" else 1
        is_blind = purpose == "bound" and relaxed.ends_unreported(self._system, task)
        for rung in LADDER if purpose != "exact" else ():
            eased = rung.eased(shape, purpose)
            if eased == shape or (beliefs + is_foreseen > 1 and 0 < eased.most < NEVER):
                continue
            most = COARSE if len(self._system.tasks) == 1 else rung.ways
            most = min(most, self._share * (OVERDRAFT if rung.lowers else 1))
            if not (must_hurry and rung in PROMPT):
                # Only the shortest times make up for an end that the program would not hear of.
                listing = listing_of(shape, most // beliefs // charges + 1)
                if listing and is_blind and len(shape.latencies) > 1:
                    listing = None
                    if rung.eased is not _quick:
                        continue
                if listing:
                    break
            if eased.most != shape.most:
                self.given.pop(told, None)
                told = "" if rung.given in self.given else rung.given
            shape, self.given[rung.given] = eased, None
            if rung.lowers and purpose == "bound":
                curves = relaxed.lowered(curves.min(axis=1, keepdims=True)).repeat(
                    curves.shape[1], 1
                )
        most = max(min(ALL_WAYS // len(self._groups.leader), MOST_WAYS), 4 * shape.last)
        if not (listing := listing or listing_of(shape, most)):
            name = self._system.task_names[task]
            raise InputError(f"the program of task {name!r} has more than {most:,} transitions")
        return listing, curves


def _fitting(system: System, task: int) -> tuple[tuple[bool, ...], ...]:
    """Whether each choice of a model fits beside each of its holdings."""
    (claims, firsts), actions = system._claims, system.actions_by_task[task]
    holdings = len(system.tables[system.tasks[task].model or 0].holdings)
    own = claims.of(np.r_[actions, firsts[task] : firsts[task] + holdings])
    resources, columns = np.unique(own.resource, return_inverse=True)
    amounts = np.zeros((len(actions) + holdings, len(resources)), np.int64)
    amounts[own.owners(), columns] = own.amount
    fits = amounts[len(actions) :, None] + amounts[: len(actions)] <= system.capacity[resources]
    return tuple(tuple(own.all(axis=1).tolist()) for own in fits)
