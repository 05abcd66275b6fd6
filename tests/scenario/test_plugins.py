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
