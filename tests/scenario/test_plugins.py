import re

import numpy as np
import pytest
from helpers import run, scenario, write

import mtrisim

PLUGINS = """
import mtrisim

class Every(mtrisim.Policy):
    def __init__(self, period=3):
        self.period, self.calls = period, 0

    def decide(self, view):
        self.calls += 1
        return [0] if self.calls % self.period == 0 else []

class Broken(mtrisim.Policy):
    def rank(self, view):
        return 1 / 0

def crash(sim):
    yield sim.env.timeout(2)
    raise KeyError("boom")
"""


def test_by_file_by_entry_point_as_object_and_as_function(tmp_path, monkeypatch):
    write("mine.py", PLUGINS)
    write("site/installed_plugins.py", PLUGINS)
    write("site/x-1.dist-info/METADATA", "Name: x\nVersion: 1\n")
    write(
        "site/x-1.dist-info/entry_points.txt",
        "[mtrisim.policies]\nevery = installed_plugins:Every\n",
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    from installed_plugins import Every

    def never(view):
        return np.array([-np.inf])

    policies = [{"policy": "mine.py:Every", "period": "2 * n"}, "every", Every(7), never]
    runs = run(scenario(params={"n": 1}, policies=policies, replications=2)).runs
    assert runs["policy"][::2].tolist() == ["mine.py:Every", "every", "Every", "never"]
    assert runs["sent"].tolist() == [15, 15, 10, 10, 4, 4, 0, 0]


def test_a_loss_model_of_ones_own():
    runs = run(mtrisim.example("own-loss").with_policies(["round-robin"]).set(replications=1)).runs
    assert runs["lost"][0] / runs["sent"][0] == pytest.approx(0.25, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_shows_the_users_traceback_and_names_the_run(cli, jobs):
    write("mine.py", PLUGINS)
    cli("examples", "small")
    policies = ["--policy", "mine.py:Broken", "--policy", "maf", "--set", "slots=[5]"]
    printed = cli("run", "small.yaml", *policies, "--jobs", jobs, "--out", "out", status=1)
    assert "the run of 'mine.py:Broken', replication 0, at slots=5 failed" in printed.err
    assert 'mine.py", line 13, in rank\n    return 1 / 0' in printed.err
    assert "scheduler.py" not in printed.err
    assert "PARTIAL, 1 of 2 runs" in printed.out


def test_an_exception_in_a_process_is_shown_too():
    write("mine.py", PLUGINS)
    with pytest.raises(
        mtrisim.StudyError, match=r"(?s)line 17, in crash.*KeyError: 'boom'"
    ) as failure:
        run(scenario(processes=["mine.py:crash"]))
    assert isinstance(failure.value.__cause__, KeyError)


def test_a_file_that_does_not_load_is_shown(cli):
    write("mine.py", "import mtrisim\nclass Mine(mtrisim.Policy)\n")
    cli("examples", "small")
    assert (
        'mine.py", line 2' in cli("check", "small.yaml", "--policy", "mine.py:Mine", status=1).err
    )


MISTAKEN = """
import itertools
import mtrisim

class Loss(mtrisim.LossModel):
    mean = 0.2
    def probabilities(self, rng): return itertools.repeat(0.2)
    {loss}

class Mine(mtrisim.Policy):
    def rank(self, view): return view.age
    {policy}

def event(sim):
    yield sim.env.timeout(1)
    {process}

signal = mtrisim.Recording(range(50), {recording})
"""
NAMED = "loss model Loss of link 'source->receiver'"


@pytest.mark.parametrize(
    ("part", "code", "message"),
    [
        ("loss", "def probabilities(self, rng): yield 1 + ''", "line 7, in probabilities"),
        ("loss", "def probabilities(self, rng): return 1 + ''", "line 7, in probabilities"),
        ("loss", "def probabilities(self, rng): return 0.2", f"{NAMED}.*returned 0.2"),
        ("loss", "def probabilities(self, rng): return [0.2]", f"{NAMED} gave nothing for slot 1"),
        ("loss", "def probabilities(self, rng): yield 'a'", f"{NAMED} gave 'a'"),
        ("loss", "def probabilities(self, rng): yield 1.5", f"{NAMED} gave 1.5"),
        ("loss", "def probabilities(self, rng): yield rng.random(2)", rf"{NAMED} gave \["),
        ("loss", "def probabilities(self): yield 0", rf"{NAMED}.*probabilities\(self, rng\)"),
        ("loss", "def chain(self): return 1 + ''", "line 7, in chain"),
        ("loss", "def chain(self): return 0.2", f"{NAMED}.*not 0.2"),
        ("loss", "def chain(self, rng): pass", rf"{NAMED}.*chain\(self\)"),
        ("loss", "def chain(self): return mtrisim.model.GilbertElliott(0, 0)", NAMED),
        ("loss", "def chain(self): return mtrisim.model.GilbertElliott(1, 1, 0, 2)", NAMED),
        ("policy", "def rank(self): pass", r"Mine.rank\(\) takes 1"),
        ("policy", "def rank(self, view): return 'a'", "the policy mine.py:Mine"),
        ("policy", "def rank(self, view): return view.admit('a')", "line 11, in rank"),
        ("process", "yield 5", "Invalid yield value"),
        ("process", "sim.set_capacity('nobody', 1)", "line 15, in event.*nothing is named"),
        ("recording", "loss=lambda a, b: 1 / 0", "line 17, in <lambda>"),
        ("recording", "predictor=lambda feature: 0", "takes 1 positional.*the recording"),
    ],
)
def test_a_mistake_in_a_plug_in_never_shows_our_frames(part, code, message):
    parts = dict.fromkeys(["loss", "policy", "process", "recording"], "")
    write("mine.py", MISTAKEN.format_map(parts | {part: code}))
    task = {"error": "age", "signal": {"recording": "mine.py:signal"}}
    source = {"name": "source", "link": {"loss": {"model": "mine.py:Loss"}}, "tasks": [task]}
    with pytest.raises(mtrisim.StudyError, match=f"(?s){message}") as failure:
        run(scenario(sources=[source], policies=["mine.py:Mine"], processes=["mine.py:event"]))
    files = re.findall(r'File "(.*?)"', str(failure.value))
    assert all(file.endswith("mine.py") for file in files)
