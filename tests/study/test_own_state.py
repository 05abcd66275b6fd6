"""What plug-ins keep for themselves: data files, and random generators."""

import warnings
from pathlib import Path

import pytest
from helpers import run, scenario, write

import mtrisim

OWN = {"slots": 50, "discount": 1, "max_age": 30, "replications": 2}
SOURCES = [{"count": 3, "tasks": [{"error": "age", "weight": "i"}]}]
HEAD = "import functools, pathlib, random\nimport numpy as np\nimport mtrisim\n"
LOAD = "np.loadtxt('weights.txt')"
POLICY = {"policies": ["own.py:Mine"]}
PROCESS = {"processes": ["own.py:Mine"]}
LOSS = {"sources": [SOURCES[0] | {"link": {"loss": {"model": "own.py:Mine"}}}]}
MODEL = "class Mine(mtrisim.LossModel):\n mean = 0.5\n def probabilities(self, rng):\n  while 1: "


def study(code=None, keys=POLICY):
    if code:
        write("own.py", HEAD + code)
    return scenario(**OWN | {"sources": SOURCES} | keys)


@pytest.mark.parametrize(
    ("code", "keys"),
    [
        (f"W = {LOAD}\ndef Mine(view): return W * view.age", POLICY),
        (
            f"load = functools.cache(lambda: {LOAD})\nclass Mine(mtrisim.Policy):\n"
            " def __init__(self): self.w = load()\n def rank(self, view): return self.w",
            POLICY,
        ),
        ("def Mine(sim): yield sim.env.timeout(len(open('weights.txt').read()))", PROCESS),
        (f"{MODEL}yield 1 / {LOAD}[0]", LOSS),
    ],
)  # fmt: skip
def test_a_file_that_has_changed_is_named(code, keys):
    write("weights.txt", "1 2 3")
    first = run(study(code, keys), "out", trace="none")
    write("weights.txt", "1 2 3")
    assert run(study(keys=keys), "out").runs.equals(first.runs)
    write("weights.txt", "9 2 3")
    with pytest.raises(mtrisim.InputError, match=r"weights\.txt, which a plug-in reads, has chang"):
        run(study(keys=keys), "out")


def test_a_file_that_is_read_in_every_slot():
    write("weights.txt", "1 2 3")
    run(mine := study(f"def Mine(view): return {LOAD} * view.age"), "out", trace="none")
    write("weights.txt", "100 1 1")
    with pytest.raises(mtrisim.InputError, match=r"weights\.txt"):
        run(mine, "out")
    with pytest.warns(mtrisim.MtrisimWarning, match=r"the replay's .*weights\.txt"):
        mtrisim.replay("out", progress=False)
    Path("weights.txt").unlink()
    with pytest.warns(mtrisim.MtrisimWarning, match=r"weights\.txt, which is not here"):
        run(mine, "out")


@pytest.mark.filterwarnings("error::mtrisim.MtrisimWarning")
def test_a_log_of_its_own_and_a_generator_at_rest_are_no_fault():
    code = """
RNG = np.random.default_rng(1)
W = 9 + RNG.random(3)
def Mine(view):
    with open("log.txt", "a") as log:
        print(view.slot, RNG, file=log)
    return W * view.rng.random(3) * len(pathlib.Path("log.txt").read_text())
"""
    run(study(code), "out", trace="none")
    assert len(run(study().set(replications=3), "out", trace="none").runs) == 3


DICE = "RNG = np.random.default_rng(7)\ndef Mine(view): return RNG.random(3)"


@pytest.mark.parametrize(
    ("code", "keys", "jobs"),
    [
        (DICE, POLICY, 1),
        pytest.param(DICE, POLICY, 2, marks=pytest.mark.slow),
        ("def Mine(view): return np.random.rand(3)", POLICY, 1),
        ("def Mine(view): return [random.random() for _ in view.age]", POLICY, 1),
        ("import helper\ndef Mine(view): return helper.draw()", POLICY, 1),
        ("def Mine(view, kept=[np.random.RandomState(1)]): return kept[0].rand(3)", POLICY, 1),
        (
            "class Mine(mtrisim.Policy):\n def __init__(self): self.g = np.random.RandomState(7)\n"
            " def rank(self, view): return self.g.random(3)",
            POLICY, 1,
        ),
        (f"RNG = random.Random(1)\n{MODEL}yield RNG.random()", LOSS, 1),
    ],
)  # fmt: skip
def test_a_generator_of_its_own_draws_one_warning_also_when_resumed(code, keys, jobs):
    write("helper.py", DICE.replace("Mine(view)", "draw()").replace("RNG =", f"{HEAD}RNG ="))
    for mine in (study(code, keys), study(keys=keys)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            run(mine, "out", jobs=jobs, trace="none")
        assert sum("view.rng" in str(each.message) for each in caught) == 1
