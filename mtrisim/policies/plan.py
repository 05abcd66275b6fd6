"""The steady state of programs as a table of what each action saves, for both engines."""

import functools

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.bundles import Bundle
from mtrisim.compiling import lean
from mtrisim.knowledge import View
from mtrisim.knowledge.ledger import Ledger, choose
from mtrisim.model import System
from mtrisim.planning.prices.program_dual import ProgramDual
from mtrisim.planning.prices.reach import within_reach
from mtrisim.planning.prices.steady import Certificate
from mtrisim.planning.programs.atlas import MOST_GUESSES, Atlas, atlas_of, locate
from mtrisim.planning.programs.cuts import limits_of
from mtrisim.planning.programs.ladder import ALL_WAYS, Programs, programs_of
from mtrisim.planning.rounding.packing import Packer, packer_of
from mtrisim.planning.rounding.tolls import Tariff, Tolls
from mtrisim.tasks import rules
from mtrisim.tasks.state import BARRED, Books

NODES = 60
"""Of the packing in each slot."""


@functools.lru_cache(maxsize=4)
def programs_to_plan(
    system: System,
    ways: int = ALL_WAYS,
    *,
    is_fine: bool,
    lossless: bool = False,
    is_cut: bool = True,
) -> Programs:
    """Replications share them. If it `is_cut`, ages out of reach are left out."""
    system = within_reach(system) if is_cut else system
    return programs_of(system, "plan", ways, is_fine=is_fine, lossless=lossless)


@functools.lru_cache(maxsize=1)
def steady_state(programs: Programs) -> tuple[ProgramDual, Certificate]:
    """The least long-run mean error of programs that have kinds, whatever the discount."""
    from mtrisim.planning.prices.program_steady import solve_steady

    limits = limits_of(programs.system)
    return (dual := ProgramDual(programs, limits, 1.0)), solve_steady(dual, limits.capacity)


class Plan(Bundle):
    """A task's option saves `savings[rows[task] + state * options + option]`.

    `states` and `chances` are space to work in.
    """

    atlas: Atlas
    savings: Floats
    rows: Ints
    tolls: Tolls
    packer: Packer
    states: Ints
    chances: Floats

    def _followed(self, view: View) -> tuple[Ints, Floats, Floats]:
        benefit, gain = np.empty(len(view.system.actions)), np.empty(len(view.system.tasks))
        count = follow(view._books, view._ledger, self, view.slot, benefit, gain)
        return view._ledger.room.taken[:count].copy(), benefit, gain

    def decide(self, view: View) -> tuple[Ints, Floats]:
        """The actions, and each task's best gain."""
        return self._followed(view)[::2]

    def scores(self, view: View) -> tuple[Floats, Floats]:
        """Each action's gain where it helps, and each task's best."""
        _, benefit, gain = self._followed(view)
        return np.where(benefit > 0, benefit - self.tolls.paid[0], -np.inf), gain


def plan_of(programs: Programs) -> Plan:
    """For programs that have kinds."""
    system, (dual, steady) = programs.system, steady_state(programs)
    tables = [part.savings(own) for part, own in zip(dual.parts, steady.relative, strict=True)]
    rows, size = np.zeros(len(system.tasks), np.int64), 0
    for part, table in zip(dual.parts, tables, strict=True):
        rows[part.tasks], size = size + part.lanes * table[0].size, size + table.size
    prices = np.repeat(steady.prices[:, None], system.uses.offset.max(initial=0) + 1, axis=1)
    return Plan(
        atlas_of(programs), np.concatenate([table.ravel() for table in tables]), rows,
        Tariff(system, 1.0).tolls(prices), packer_of(system, NODES),
        np.zeros(MOST_GUESSES, np.int64), np.zeros(MOST_GUESSES),
    )  # fmt: skip


@lean
def follow(
    books: Books, ledger: Ledger, plan: Plan, slot: int, benefit: Floats, gain: Floats
) -> int:
    """Set the `benefit` by action and the `gain` by task, and `choose`."""
    for number in range(len(books.tasks)):
        task, best, guesses = books.tasks[number], -np.inf, 0
        # A program without beliefs has the long-run losses; this slot's chance is known better.
        is_unsure = plan.atlas.shapes[plan.atlas.kinds[number]].beliefs == 1 and task.usual > 0
        for own in range(task.option_count):
            option, saved = books.options[task.options + own], 0.0
            if rules.sample_of(books, task, option, slot) != BARRED:
                guesses = guesses or locate(
                    books, plan.atlas, number, slot, plan.states, plan.chances
                )
                for guess in range(guesses):
                    place = plan.rows[number] + plan.states[guess] * task.option_count + own
                    saved += plan.chances[guess] * plan.savings[place]
                saved *= task.delivery / task.usual if is_unsure and option.sends >= 0 else 1.0
                best = max(best, saved - plan.tolls.paid[0, option.number])
            benefit[option.number] = saved
        gain[number] = best if best > -np.inf else np.nan
    return choose(books, ledger, plan.packer, plan.tolls, benefit, slot)
