"""What feedback says about the state of bursty links."""

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.model import System


class LinkBelief:
    """A two-state filter for each link, fed with end-to-end outcomes.

    It is exact for one-hop routes whose outcomes are reported in order. On a longer route, a loss
    is blamed on each hop in proportion to its odds, and the hops are then taken as independent.
    """

    def __init__(self, system: System) -> None:
        self._long_run = system.delivery
        self.is_learning = not system.has_independent_losses and system.feedback is not None
        if not self.is_learning:
            return
        chains = [link.loss.chain() for link in system.links]
        # Shorter routes are padded with a last link that loses nothing.
        table = [(c.bad_share, c.memory, c.good, c.bad) for c in chains] + [(0.0, 0.0, 0.0, 0.0)]
        self._share, self._memory, self._good_loss, self._bad_loss = np.array(table).T
        self._bad = self._share.copy()
        self._seen = np.zeros(len(table), np.int64)
        hops = max(len(task.route) for task in system.tasks)
        self._routes = np.full((len(system.tasks), hops), len(chains))
        self._departures = np.zeros_like(self._routes)
        for number, task in enumerate(system.tasks):
            self._routes[number, : len(task.route)] = task.route
            self._departures[number, : len(task.route)] = system.itineraries[number].departures

    def delivery(self, tasks: Ints, sampled: Ints | int) -> Floats:
        """The chance that each task's feature, sampled in the given slot, survives its route."""
        if not self.is_learning:
            return self._long_run[tasks]
        links = self._routes[tasks]
        bad = self._bad_in(links, np.asarray(sampled)[..., None] + self._departures[tasks])
        return np.asarray((1 - self._loss(links, bad)).prod(axis=-1))

    def learn(self, task: int, sampled: int, delivered: bool) -> None:
        """Take in the outcome of one feature."""
        links, slots = self._routes[task], sampled + self._departures[task]
        prior = self._bad_in(links, slots)
        survives = (1 - self._loss(links, prior)).tolist()
        for hop, link in enumerate(links):
            others = np.prod(survives[:hop] + survives[hop + 1 :])
            if_good = others * (1 - self._good_loss[link])
            if_bad = others * (1 - self._bad_loss[link])
            if not delivered:
                if_good, if_bad = 1 - if_good, 1 - if_bad
            evidence = prior[hop] * if_bad + (1 - prior[hop]) * if_good
            if slots[hop] >= self._seen[link] and evidence > 0:
                self._bad[link], self._seen[link] = prior[hop] * if_bad / evidence, slots[hop]

    def _bad_in(self, links: Ints, slots: Ints) -> Floats:
        # A two-state chain is reversible, so the same law looks back and ahead.
        fading = self._memory[links] ** np.abs(slots - self._seen[links])
        share = self._share[links]
        return np.asarray(np.clip(share + (self._bad[links] - share) * fading, 0.0, 1.0))

    def _loss(self, links: Ints, bad: Floats) -> Floats:
        return self._good_loss[links] + bad * (self._bad_loss[links] - self._good_loss[links])
