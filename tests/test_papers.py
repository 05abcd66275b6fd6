"""The gallery, against closed forms and solutions that are worked out here without mtrisim."""

import itertools
import runpy

import numpy as np
import pytest
from helpers import ROOT, run
from scipy import sparse
from scipy.optimize import linprog

import mtrisim

PAPERS = ROOT / "scenarios/papers"


def optimum(model, delivery=1.0, budget=1.0):
    """The least long-run mean error, by the linear program over how often each move is made."""
    if isinstance(model, str):
        file, name = model.split(":")
        model = runpy.run_path(str(PAPERS / file))[name]()
    numbers, states, flows, errors, sends = {model.start(): 0}, [model.start()], [], [], []
    for state in states:
        for action in [None, *model.actions(state)]:
            flows.append((numbers[state], len(errors), -1))
            for is_delivered, odds in ((True, delivery), (False, 1 - delivery)):
                ways = model.step(state, action, is_delivered and action is not None)
                for target, chance in (ways if isinstance(ways, dict) else {ways: 1}).items():
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    flows.append((numbers[target], len(errors), odds * chance))
            errors.append(model.error(state))
            sends.append(action is not None)
    rows, columns, values = zip(*flows, strict=True)
    balance = sparse.vstack(
        [np.ones((1, len(errors))), sparse.coo_array((values, (rows, columns)))]
    )
    return linprog(errors, [sends], [budget], balance, np.eye(1, len(states) + 1)[0]).fun


def best_cycle(curves, longest=8):
    """The least mean error of any periodic schedule of one channel."""

    def mean(cycle):
        ages, errors = np.ones(len(curves)), []
        for chosen in cycle * 2:
            errors.append(np.mean([curve(age) for curve, age in zip(curves, ages, strict=True)]))
            ages = np.where(np.arange(len(ages)) == chosen, 1, ages + 1)
        return np.mean(errors[len(cycle) :])

    cycles = (c for n in range(2, longest) for c in itertools.product(range(2), repeat=n))
    return min(mean(cycle) for cycle in cycles if len(set(cycle)) > 1)


def aloha_by_hand(chance, start, copies=400, slots=3000):
    rng, ages, total = np.random.default_rng(0), np.ones((copies, 10)), 0
    for slot in range(slots):
        tries = (ages >= start) & (rng.random(ages.shape) < chance)
        ages = np.where(tries & (tries.sum(axis=1, keepdims=True) == 1), 1, ages + 1)
        total += ages.mean() * (slot >= 500)
    return total / (slots - 500)


def after_service(start):
    cycle = np.maximum([1, 21], start)
    return 5 + (cycle * (cycle - 1)) @ [0.8, 0.2] / (2 * cycle @ [0.8, 0.2])


def on_battery(start):
    empty = 0.9**start
    return (start * (start + 1) / 2 + empty * (10 * start + 100)) / (start + 10 * empty)


def incorrect():
    ends = 0.8 * 0.8 + 0.2 * 0.2 / 7
    return 0.2 / ends**2 / (1 + 0.2 / ends)


def insistent(hears=0.6, reaches=0.7):
    mean, variance = 1 / hears + 1 / reaches, (1 - hears) / hears**2 + (1 - reaches) / reaches**2
    return 1 + 1 / reaches + (variance + mean**2 - mean) / (2 * mean)


DIP = np.array([9, 8, 7, 5, 2, 1, 3, 6, 8, 9])
BEST = "mgf-stationary"
RESULTS = {
    "sun-waiting": lambda: {
        "at once": after_service(1), "threshold": after_service(6), BEST: after_service(6)
    },
    "kadota-broadcast": lambda: {
        "randomized": (np.arange(1, 11) ** -0.5).sum() ** 2, "lyapunov": 14.49
    },
    "tripathi-functions": lambda: dict.fromkeys(
        ["whittle", BEST], best_cycle([lambda age: 13 * age, lambda age: age**2])
    ),
    "ceran-arq": lambda: {"two thresholds": 2.38857, BEST: 2.38857, "bound": 2.38857},
    "ceran-harq": lambda: {"bound": optimum("combining.py:Combining", budget=0.4)},
    "maatouk-incorrect": lambda: dict.fromkeys(["always send", BEST, "bound"], incorrect()),
    "chiariotti-query": lambda: dict.fromkeys([BEST, "bound"], optimum("query.py:Queried", 0.8)),
    "bacinoglu-battery": lambda: {
        "at once": on_battery(1), "threshold": on_battery(9), BEST: on_battery(9)
    },
    "yates-aloha": lambda: {"ALOHA": 1 / (0.9 * 0.1 * 0.9**9), BEST: 11 / (2 * 0.9)},
    "yavascan-threshold": lambda: {"threshold": aloha_by_hand(0.2, 15), BEST: 5.5},
    "gu-relay": lambda: {"insistent": insistent(), BEST: optimum("relay.py:Relay")},
    "tripathi-correlated": lambda: {
        "by lot": (1 / (0.7 + 0.3 * 0.2) + 1 / (0.3 + 0.7 * 0.6)) / 2,
        BEST: optimum("correlated.py:Pair"),
    },
    "shisher-buffer": lambda: {
        "freshest": DIP[2:5].mean(), BEST: min(DIP[n : n + 3].mean() for n in range(2, 6))
    },
    "talak-queue": lambda: {"in order": 1 / 0.3 + 0.7 / 0.3 - 0.3 / 0.6**2 + 0.3 / 0.6 - 1},
}  # fmt: skip


def test_every_paper_is_checked_and_listed():
    page = (ROOT / "docs/gallery.md").read_text()
    assert {path.stem for path in PAPERS.glob("*.yaml")} == RESULTS.keys()
    assert all(f"`{name}`" in page for name in RESULTS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mtrisim.MtrisimWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_the_result(name):
    study, wanted = mtrisim.example(name), RESULTS[name]()
    bound = mtrisim.bound(study, progress=False)["steady_bound"].item()
    assert bound == pytest.approx(wanted.pop("bound", bound), rel=2e-3)
    for label, error in wanted.items():
        is_compiled = label not in ("two thresholds", "ALOHA", "insistent", "by lot")
        is_compiled &= name != "yavascan-threshold" or label == BEST
        own = study.set(slots=10**6 if is_compiled else 60_000).with_policies([label])
        found = run(own, trace="none", bound=False).runs["mean_error"].item()
        assert found == pytest.approx(error, rel=0.01 if is_compiled else 0.03), label
        assert bound <= error * (1 + 1e-6)
