"""Maximum gain first: price the resources, and send what gains most at those prices."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mtrisim.arrays import Floats, Ints
from mtrisim.model import System
from mtrisim.planning import lookahead
from mtrisim.planning.prices import PriceSearch, Smoothed, Subgradient
from mtrisim.policies.base import Policy, View
from mtrisim.policies.horizon import Horizon, Steps

Count = Annotated[int, Field(ge=1, le=1_000_000_000)]

EVALUATIONS = 25
SUBGRADIENT_ITERATIONS = 200
SHORTFALL, LAST_IN_LINE = 0.15, 1e-6
"""The share of its toll that a feature may fail to earn, and the factor on its worth if so."""
SEARCHED_TASKS = 50
"""Up to so many tasks, rounding costs enough to be worth a search over the next slots."""
DEPTH, BEAM = 15, 200
"""The slots that the search covers, and its number of paths times the number of tasks."""


@dataclass
class MaximumGainFirst(Policy):
    """The paper's Algorithm 1, with a price for each resource in each slot ahead."""

    solver: Literal["smoothed", "subgradient"] = "smoothed"
    fill: bool = True
    refine: bool = True
    link_aware: bool = True
    horizon: Steps | None = None
    replan_every: Count = 1
    iterations: Count | None = None
    step: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1.0

    constant_prices: ClassVar[bool] = False

    def start(self, system: System) -> None:
        self._ahead = Horizon(system, self.horizon, link_aware=self.link_aware)
        dual, constant = self._ahead.dual, self.constant_prices
        self._search: PriceSearch = (
            Smoothed(dual, self.iterations or EVALUATIONS, constant=constant)
            if self.solver == "smoothed"
            else Subgradient(
                dual, self.step, self.iterations or SUBGRADIENT_ITERATIONS, constant=constant
            )
        )
        is_predictable = system.is_one_slot and (dual.groups.delivery == 1).all()
        is_small = len(system.tasks) <= SEARCHED_TASKS
        self._depth = DEPTH if self.fill and self.refine and is_small and is_predictable else 1
        self._is_uniform = np.ptp(system.widths) == 0

    def decide(self, view: View) -> Ints:
        ahead, search, member = self._ahead, self._search, self._ahead.groups.member
        ahead.move_to(view)
        search.roll()
        if view.slot % self.replan_every == 0:
            search.improve()
        prices = search.prices
        values = ahead.dual.values(prices, min(self._depth, prices.shape[1]))
        benefit = ahead.benefit(values[0])
        gain = benefit - ahead.tolls(prices)[member]
        self.gain, self.price = gain, prices[:, 0]
        if not (self.fill and self.refine):
            return view.admit(np.where((benefit if self.fill else gain) > 0, gain, -np.inf))
        if len(values) > 1:
            return self._searched(view, prices, values)
        due = ahead.tolls(prices, avoidable=True)[member]
        # A marginal task falls just short in every slot, so it takes the room that others leave.
        worth = np.maximum(benefit - due, LAST_IN_LINE * (benefit - (1 - SHORTFALL) * due))
        return self._packed(view, worth, gain)

    def _packed(self, view: View, worth: Floats, gain: Floats) -> Ints:
        """Fill the slot with the most worth. Idle room is lost, so its price is not due."""
        system, states = view.system, self._ahead.states()
        # Of n twins, the relaxed solution sends a share; the j-th goes if that share is above j/n.
        places, twins = lookahead.among_twins(states)
        spread = self._search.widths[self._ahead.groups.member] * ((places + 0.5) / twins - 0.5)
        worth = np.where(worth > 0, np.maximum(worth - spread, np.finfo(float).tiny), worth)
        if self._is_uniform:
            return view.admit(np.where(worth > 0, worth, -np.inf))
        order = system.tie_order
        rankings = (
            order[np.argsort(-(score / system.widths)[order], kind="stable")]
            for score in (worth, gain - spread)
        )
        schedules = np.concatenate(
            [lookahead.candidates(each, worth, states, system.uses, view.free) for each in rankings]
        )
        return np.flatnonzero(schedules[np.argmax((schedules * worth).sum(axis=1))])

    def _searched(self, view: View, prices: Floats, values: Floats) -> Ints:
        system, groups = view.system, self._ahead.groups
        tolls = np.array([self._ahead.tolls(prices, step) for step in range(len(values))])
        outlook = lookahead.Outlook(
            groups.member, system.widths, groups.cost, values, tolls, system.discount
        )
        ages = view.age.round().astype(np.int64)
        breadth = BEAM // len(ages)
        return np.flatnonzero(lookahead.search(outlook, ages, system.uses, view.free, breadth))


@dataclass
class SimpleMaximumGainFirst(MaximumGainFirst):
    """The paper's Algorithm 2, with one price for each resource over the whole horizon."""

    constant_prices: ClassVar[bool] = True
