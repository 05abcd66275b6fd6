"""What each extension costs on the compiled engine, and how tight its steady bound is."""

import time

import numba
import numpy as np
from timing import table

import mtrisim

SOURCES, CHANNELS = 10, 3
FEATURES = [{"name": "small", "error": "2 + age"}, {"name": "large", "error": "age", "channels": 2}]
EXTENSIONS = {
    "none": {},
    "wide features": {"task": {"channels": 2}},
    "slow features": {"task": {"compute_slots": 2, "send_slots": 2}},
    "a buffer": {"task": {"buffer": 2}},
    "arrivals": {"task": {"arrival": 0.4}},
    "a queue": {"task": {"arrival": 0.1, "queue": "fifo", "queue_size": 5}},
    "two features": {"task": {"features": FEATURES}},
    "bursts": {"link": {"loss": {"good_to_bad": 0.1, "bad_to_good": 0.3}}},
    "delay": {"link": {"delay": 2}},
    "random delay": {"link": {"delay": {0: 0.6, 1: 0.3, 3: 0.1}}},
    "two hops": {"has_relay": True},
    "late feedback": {"feedback": 3},
    "no feedback": {"feedback": "none"},
    "random times": {"task": {"send_slots": {1: 0.8, 6: 0.2}}},
    "energy": {"source": {"energy": {"harvest": 0.3, "store": 3}}},
    "seen links": {"link": {"seen": True}},
    "periodic samples": {"task": {"arrival": {"every": 3}}},
}


class Harq(mtrisim.TaskModel):
    """The state is the age, and how often the last packet has failed."""

    def start(self):
        return 1, 0

    def actions(self, state):
        return {"new": {"channels": 1}} | ({"again": {"channels": 1}} if state[1] else {})

    def step(self, state, action, delivered):
        age, failures = min(state[0] + 1, 12), state[1] * (action == "again")
        if action is None:
            return age, 0
        loss = 0.7 * 0.3**failures
        return {(failures + 1, 0): 1 - loss, (age, (failures + 1) % 3): loss}

    def error(self, state):
        return state[0]

    def age(self, state):
        return state[0]


@numba.njit
def harq_by_hand(slots: int, weights: np.ndarray, rng: np.random.Generator) -> float:
    """Largest weighted age first, and a packet that has failed is sent again."""
    ages, failures, error = np.ones(len(weights)), np.zeros(len(weights), np.int64), 0.0
    for _ in range(slots):
        error += (weights * ages).mean()
        sent, before = np.argsort(-weights * ages)[:CHANNELS], failures.copy()
        ages, failures[:] = np.minimum(ages + 1, 12), 0
        for task in sent:
            if rng.random() < 0.7 * 0.3 ** before[task]:
                failures[task] = (before[task] + 1) % 3
            else:
                ages[task] = before[task] + 1
    return error / slots


def system(task=None, link=None, source=(), has_relay=False, copies=1, **keys) -> mtrisim.Scenario:
    """Ten unlike sources on three channels, or so many copies of both."""
    task = (task or {}) | ({} if {"features", "model"} & set(task or ()) else {"error": "age"})
    sources = [
        {"name": f"s{n}", "count": copies, "tasks": [task | {"weight": 1 + n / 4}]} | dict(source)
        for n in range(SOURCES)
    ]
    links = [{"loss": 0.05 * n} | (link or {}) for n in range(SOURCES)]
    keys |= {"discount": 1, "max_age": 30, "warmup": 100, "channels": CHANNELS * copies}
    if not has_relay:
        sources = [source | {"link": own} for source, own in zip(sources, links, strict=True)]
        return mtrisim.Scenario(keys, sources=sources, slots=1000)
    links = [own | {"from": f"s{n}", "to": "relay", "pool": "up"} for n, own in enumerate(links)]
    links.append({"from": "relay", "to": "receiver", "pool": "on", "loss": 0.1})
    keys |= {"channels": {"up": CHANNELS, "on": 2}, "network": {"links": links}}
    return mtrisim.Scenario(keys, sources=sources, slots=1000)


def _run(scenario: mtrisim.Scenario, policy: str, slots: int, bound: bool = False) -> tuple:
    """The seconds of a slot, and the runs. The first run plans, and the best of the rest counts."""
    study = scenario.set(slots=slots, replications=3).with_policies([policy])
    runs = mtrisim.run(study, jobs=1, trace="none", progress=False, bound=bound).runs
    return runs["seconds"][1:].min() / slots, runs


def extensions(quick: bool) -> None:
    """The gap is that of mgf-stationary, over three runs."""
    slots, plain = 2000 if quick else 100_000, {}

    def row(name: str) -> list[str]:
        cells = [name]
        for policy in ("maf", "mgf-stationary"):
            seconds, runs = _run(system(**EXTENSIONS[name]), policy, slots, policy != "maf")
            cells += [f"{1e6 * seconds:.1f}", f"{seconds / plain.setdefault(policy, seconds):.1f}"]
        return [*cells, f"{runs['mean_error'].mean() / runs['steady_bound'][0] - 1:.1%}"]

    header = ["extension", "maf, µs", "ratio", "mgf-stationary, µs", "ratio", "above the bound"]
    table(header, map(row, list(EXTENSIONS)[: 4 if quick else None]))


def models(quick: bool) -> None:
    """A task model against a loop that is written for it, and at ten times the size."""
    slots, weights, loop = 2000 if quick else 100_000, 1 + np.arange(SOURCES) / 4, []
    for _ in range(3):
        began = time.perf_counter()
        harq_by_hand(slots, weights, np.random.default_rng(0))
        loop.append((time.perf_counter() - began) / slots)
    keys = {"task": {"model": Harq}, "link": {"loss": 0}}
    usual = _run(system(**keys), "mgf-stationary", slots)[0]
    rows = [
        ("the numba loop", min(loop)),
        ("maf", _run(system(**keys), "maf", slots)[0]),
        ("mgf-stationary", usual),
        ("the same, ten times the slots", _run(system(**keys), "mgf-stationary", 10 * slots)[0]),
        (
            "the same, ten times the tasks",
            _run(system(**keys, copies=10), "mgf-stationary", slots)[0],
        ),
    ]
    table(
        ["what", "µs a slot", "times the loop's"],
        ((name, f"{1e6 * seconds:.1f}", f"{seconds / min(loop):.1f}") for name, seconds in rows),
    )
