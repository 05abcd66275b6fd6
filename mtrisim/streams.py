"""Named random streams."""

import hashlib

import numpy as np


def stream(seed: int, replication: int, component: str) -> np.random.Generator:
    """The generator of one component in one replication, independent of every other one.

    It depends on these three values alone: not on the policy, the worker or the order of runs.
    """
    name = int.from_bytes(hashlib.blake2b(component.encode(), digest_size=16).digest())
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication, name)))
