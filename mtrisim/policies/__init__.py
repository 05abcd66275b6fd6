"""Schedulers: one small interface, and one file for each family of policies."""

from mtrisim.policies.base import Policy, View
from mtrisim.policies.baselines import MaximumAgeFirst, MaximumError, Random, RoundRobin
from mtrisim.policies.broadcast import Lyapunov, Randomized
from mtrisim.policies.indices import MaximumWeight, Whittle
from mtrisim.policies.learning import LearningMaximumGainFirst
from mtrisim.policies.lp_update import LPUpdate
from mtrisim.policies.mgf import MaximumGainFirst, SimpleMaximumGainFirst
from mtrisim.policies.optimal import Optimal
from mtrisim.policies.stationary import StationaryMaximumGainFirst

BUILT_IN: dict[str, type[Policy]] = {
    "mgf": MaximumGainFirst,
    "mgf-simple": SimpleMaximumGainFirst,
    "maf": MaximumAgeFirst,
    "random": Random,
    "max-error": MaximumError,
    "round-robin": RoundRobin,
    "max-weight": MaximumWeight,
    "whittle": Whittle,
    "lp-update": LPUpdate,
    "optimal": Optimal,
    "mgf-stationary": StationaryMaximumGainFirst,
    "mgf-learning": LearningMaximumGainFirst,
    "lyapunov": Lyapunov,
    "randomized": Randomized,
}

__all__ = ["BUILT_IN", "Policy", "View"]
