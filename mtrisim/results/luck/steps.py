"""The luck of users' models, from state to state."""

import contextlib
import functools

import numpy as np

from mtrisim.arrays import Floats, Ints, Records, record
from mtrisim.compiling import lean
from mtrisim.errors import InputError
from mtrisim.model import System
from mtrisim.network.log import Stretch
from mtrisim.planning.prices.program_dual import ProgramDual
from mtrisim.planning.programs.cuts import limits_of
from mtrisim.planning.programs.groups import group_tasks
from mtrisim.planning.programs.program import program_of
from mtrisim.planning.programs.relaxations import has_memory
from mtrisim.policies.plan import steady_state
from mtrisim.policies.stationary import LEAST_WAYS, StationaryMaximumGainFirst

STEPS = 50
PLACE = record("values moves options", "expected")
"""Where a task's tables begin, or -1; and the value that is expected of its next state, or nan."""


class Steps:
    """A state's value less what was expected of it. A send on a link with memory does not count."""

    def __init__(self, system: System) -> None:
        self._system, self.total = system, np.zeros(1)
        places, self._values, self._expected = _guesses(system)
        self._places, self._options = (
            places.copy(),
            np.array([own.feature for own in system.actions]),
        )

    @staticmethod
    def occur_in(system: System) -> bool:
        return bool(system.tables)

    def take(self, first: int, stretch: Stretch, packets: Ints) -> None:
        _add(
            self.total, stretch, self._places, self._values, self._expected, self._options, first,
            self._system.slots, float(self._system.discount),
        )  # fmt: skip


def _planned(system: System) -> dict[int, Floats]:
    """Each group's values at the steady prices, if those cost little beside the run."""
    leaders = (system.tasks[task] for task in group_tasks(system).leader)
    ways = sum(len(system.tables[task.model].target) for task in leaders if task.model is not None)
    if ways > LEAST_WAYS + system.slots * len(system.tasks):
        return {}
    programs, found = StationaryMaximumGainFirst().programs(system), dict[int, Floats]()
    dual = ProgramDual(programs, limits_of(system), system.discount)
    prices = steady_state(programs)[1].prices[:, None].repeat(min(STEPS, system.slots), axis=1)
    dual.start_afresh(system, 0 * prices)
    for part, (values,) in zip(dual.parts, dual.values(prices, 1), strict=True):
        beliefs = len(part.kind.bursts.beliefs) if part.kind.bursts else 1
        means = values.reshape(-1, beliefs, values.shape[1]).mean(axis=1)
        found |= dict(zip(part.groups.tolist(), means.T, strict=False))
    return found


@functools.lru_cache(maxsize=1)
def _guesses(system: System) -> tuple[Records, Floats, Floats]:
    """Each task's place; values by state; and the next ones expected, by (state, option + 1)."""
    groups, planned = group_tasks(system), {}
    with contextlib.suppress(InputError):
        planned = _planned(system)
    places, values, expected, sizes = (
        np.full(len(groups.leader), -1, PLACE),
        [],
        [],
        np.zeros(2, int),
    )
    for group, number in enumerate(groups.leader.tolist()):
        if (task := system.tasks[number]).model is not None:
            table, program = system.tables[task.model], program_of(system.tables[task.model])
            values.append(planned.get(group, task.weight * table.errors))
            chances = program.chances(system.delivery[[number]], np.zeros(1))
            means = program.expected(values[-1][:, None], chances)[:, 0]
            means[table.sends & has_memory(system, number)] = np.nan
            expected.append(np.zeros((len(table.states), len(table.choices) + 1)))
            expected[-1][program.owners, program.option + 1] = means
            places[group] = *sizes, len(table.choices) + 1, np.nan
            sizes += len(table.states), expected[-1].size
    return places[groups.member], np.concatenate(values), np.concatenate(expected, axis=None)


@lean
def _add(
    total: Floats, stretch: Stretch, places: Records, values: Floats, expected: Floats,
    options: Ints, first: int, slots: int, discount: float,
) -> None:  # fmt: skip
    for row in range(len(stretch.states)):
        weight = min((slots - first - row) / 4, 1.0)
        weight *= 1.0 if discount == 1 else discount ** float(first + row)
        for task in range(len(places)):
            place, state, action = (
                places[task],
                stretch.states[row, task],
                stretch.actions[row, task],
            )
            if place.values >= 0:
                if not np.isnan(place.expected):
                    total[0] += weight * (place.expected - values[place.values + state])
                option = options[action] + 1 if action >= 0 else 0
                place.expected = expected[place.moves + state * place.options + option]
