"""A run whose decisions come from outside."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mtrisim.errors import InputError, PolicyError
from mtrisim.model import System
from mtrisim.network.receiver import Observer
from mtrisim.network.simulation import Process, Simulation


class Paused:
    """Stands before the decision of `view.slot`, until `is_done`."""

    def __init__(
        self,
        system: System,
        observer: Observer,
        seed: int,
        replication: int,
        processes: Iterable[Process],
    ) -> None:
        self.simulation = simulation = Simulation(system, None, observer, seed, replication)
        self._scheduler, self.is_done = simulation._scheduler, False
        self.view = self._scheduler.view
        self._shares = np.full(len(system.tasks), 1 / len(system.tasks))
        self._end = simulation._start(processes)
        self._advance()

    def step(self, decision: ArrayLike) -> float:
        """Carry out a decision, and return the mean weighted error of its slot."""
        simulation, view, feedback = self.simulation, self.view, self.simulation._feedback
        if self.is_done:
            raise InputError(f"the run has ended after its {view.system.slots} slots")
        errors = view.system.errors_at(simulation.ages, feedback.held, feedback.states)
        try:
            self._scheduler.carry_out(decision)
        except PolicyError as error:
            raise type(error)(f"the caller, in slot {view.slot}, {error}") from None
        if view.slot + 1 < view.system.slots:
            self._advance()
        else:
            self.is_done = True
            simulation._finish(self._end)
        return float(errors.dot(self._shares))

    def _advance(self) -> None:
        scheduler, step = self._scheduler, self.simulation.env.step
        scheduler.is_asking = False
        while not scheduler.is_asking:
            step()
