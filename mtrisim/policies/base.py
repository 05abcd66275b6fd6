"""The interface between the simulator and a policy."""

import numpy as np
from numpy.typing import ArrayLike

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import PolicyError
from mtrisim.model import System
from mtrisim.policies.age_belief import AgeBelief, Ages
from mtrisim.policies.ledger import Ledger
from mtrisim.policies.link_belief import LinkBelief


class View:
    """All that a scheduler can know in `slot`: its own decisions and the feedback so far.

    Arrays have one entry for each task. With immediate feedback, the expectations are the truth.
    `rng` is the policy's own random stream.
    """

    def __init__(
        self, system: System, ledger: Ledger, belief: AgeBelief, rng: np.random.Generator
    ) -> None:
        self.system, self.rng = system, rng
        self.slot = 0
        self._ledger, self._belief = ledger, belief

    @property
    def age(self) -> Floats:
        """The expected age, uncapped."""
        ages = self.ages()
        return ages.mean(ages.ages)

    @property
    def error(self) -> Floats:
        """The expected weighted error."""
        return self.ages().expect(self.system.errors)

    @property
    def delivery(self) -> Floats:
        """The chance that a feature sampled now gets through."""
        return self._belief.links.delivery(np.arange(len(self.system.tasks)), self.slot)

    @property
    def since_sent(self) -> Ints:
        """The slots since the task was last scheduled; in slot 0, its initial age."""
        return self.slot - self._belief.last_sent

    @property
    def in_flight(self) -> Floats:
        """The expected number of features sent whose time of arrival is still to come."""
        return self._belief.in_flight(self.slot)

    @property
    def free(self) -> Ints:
        """What is not booked, by [slots from now, resource]."""
        return self._ledger.free()

    @property
    def capacity(self) -> Ints:
        """The present capacity of each resource."""
        return self._ledger.capacity.copy()

    @property
    def _links(self) -> LinkBelief:
        return self._belief.links

    def ages(self, *, landed: bool = False) -> Ages:
        """The belief over the ages; with `landed`, as if what is in flight had landed."""
        return self._belief.ages(self.slot, landed=landed)

    def admit(self, scores: ArrayLike) -> Ints:
        """Walk down the tasks from the highest score, and take each one that still fits.

        A task with the score -inf is never taken. Ties go to the earlier position within a source,
        then to the earlier source.
        """
        scores, order = np.asarray(scores, np.float64), self.system.tie_order
        if scores.shape != order.shape:
            raise PolicyError(f"gave scores of shape {scores.shape} for {len(order)} tasks")
        keys = -scores[order]
        ranked = keys.argsort(kind="stable")
        if not keys[ranked[-1]] < np.inf:
            if np.isnan(keys[ranked[-1]]):
                name = self.system.task_names[order[ranked[-1]]]
                raise PolicyError(f"gave task {name!r} the score nan")
            ranked = ranked[keys[ranked] < np.inf]
        return self._ledger.admit(order[ranked])


class Policy:
    """A scheduler. Subclass it and write `rank`, or `decide` for full control.

    Options from the scenario are passed to the constructor. Every run has a fresh instance. Set
    `gain` (one a task) or `price` (one a resource) while deciding to have them traced.
    """

    gain: Floats | None = None
    price: Floats | None = None

    def check(self, system: System) -> None:
        """Raise InputError, before anything runs, if this policy cannot schedule `system`."""

    def start(self, system: System) -> None:
        """Prepare for a run."""

    def rank(self, view: View) -> ArrayLike:
        """A score for each task: the highest goes first, and -inf never."""
        raise NotImplementedError

    def decide(self, view: View) -> ArrayLike:
        """The numbers of the tasks to schedule in this slot."""
        return view.admit(self.rank(view))
