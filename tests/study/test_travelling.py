"""Plug-ins away from the files that they came from."""

import runpy
import shutil
import sys

import pytest
from helpers import run, scenario, write

import mtrisim
from mtrisim.study.identity import Fingerprints

WRAPPED = """
import functools, typing
import mtrisim

Slot = typing.NewType("Slot", int)

@functools.cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

@functools.singledispatch
def size(value):
    return 0

size.register(int, lambda value: value)

class Cached(mtrisim.Policy):
    @functools.lru_cache(maxsize=4, typed=True)
    def period(self, n):
        return size(fibonacci(n)) + self.more + self.none()

    @functools.cached_property
    def more(self):
        return 1

    @staticmethod
    @functools.cache
    def none():
        return 0

    def decide(self, view):
        return [] if Slot(view.slot) % self.period(5) else [0]
"""
LATE = """
import mtrisim
import settings

settings.extra = 1

class Late(mtrisim.Policy):
    def decide(self, view):
        def period():
            from tools.periods import period
            return period()
        return [] if view.slot % period() else [0]

def unused():
    import broken
"""


def write_late(folder, period):
    write(f"{folder}/settings.py", "extra = 0\n")
    write(f"{folder}/broken.py", "1 / 0\n")
    write(f"{folder}/tools/__init__.py", "")
    write(f"{folder}/tools/base.py", f"import threading\nLOCK = threading.Lock()\nN = {period - 1}")
    write(
        f"{folder}/tools/periods.py",
        "def period():\n    import settings\n    from . import base\n"
        "    return base.N + settings.extra\n",
    )
    return f"{write(f'{folder}/late.py', LATE)}:Late"


@pytest.mark.slow
@pytest.mark.parametrize(
    "place", ["here", "workers", pytest.param("cluster", marks=pytest.mark.slow)]
)
def test_wrappers_and_late_imports_need_no_files(place, request):
    write("code/wrapped.py", WRAPPED)
    policies = ["code/wrapped.py:Cached", write_late("code/a", 3), write_late("code/b", 10)]
    study = scenario(policies=policies)
    assert study.points
    shutil.rmtree("code")
    options = {"jobs": 2} if place == "workers" else {}
    if place == "cluster":
        options = {"jobs": None, "cluster": request.getfixturevalue("client")}
    assert run(study, "out", **options).runs["sent"].tolist() == [5, 10, 3]
    again = [mtrisim.replay("out", {"policy": each}, progress=False) for each in policies]
    assert [each.runs["sent"][0] for each in again] == [5, 10, 3]


def test_an_edit_to_a_late_import_is_changed_code():
    policies = [write_late("code", 3)]
    for _ in range(2):
        run(scenario(policies=policies), "out")
    write_late("code", 5)
    with pytest.raises(mtrisim.InputError, match="the source of policy"):
        run(scenario(policies=policies), "out")
    assert run(scenario(policies=policies)).runs["sent"][0] == 6


@pytest.mark.parametrize("is_run_by_python", [False, True])
def test_a_function_in_a_script_takes_its_late_imports_along(is_run_by_python, monkeypatch):
    script = write(
        "code/study.py",
        """
        from helpers import BASE, ONE_TASK

        def late(view):
            from beside import SCORE
            return [SCORE]

        scenario = BASE | {"sources": ONE_TASK, "policies": [late]}
        """,
    ).absolute()
    monkeypatch.syspath_prepend(script.parent if is_run_by_python else "nowhere")

    def study():
        return runpy.run_path(str(script))["scenario"] if is_run_by_python else script

    write("code/beside.py", "SCORE = 1\n")
    run(study(), "out")
    write("code/beside.py", "SCORE = -float('inf')\n")
    sys.modules.pop("beside", None)
    with pytest.raises(mtrisim.InputError, match="the source of policy"):
        run(study(), "out")
    shutil.rmtree("code")
    assert mtrisim.replay("out", progress=False).runs["sent"][0] == 30


def test_other_imports_leave_a_released_fingerprint_alone():
    write("early.py", "ONE = 1\n")
    write("json.py", "1 / 0\n")
    write("mine.py", "import early\ndef rank(view):\n    import json\n    return view.age\n")
    target = scenario(policies=["mine.py:rank"]).points[0].policies[0].target
    assert Fingerprints()(target) == "4f767431b2a3d7d41f03"


@pytest.fixture
def client():
    """One worker, which comes back when it dies. One death is enough to condemn a run."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"allowed_failures": 0},
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.slow
def test_runs_that_wait_on_a_dying_worker_are_not_blamed(client):
    write("mine.py", "import os, time\ndef fatal(view):\n    time.sleep(1)\n    os._exit(3)\n")
    with pytest.raises(mtrisim.StudyError, match=r"fatal', replication 0 failed") as failure:
        run(scenario(policies=["mine.py:fatal", "maf", "random"]), jobs=None, cluster=client)
    assert failure.value.result.runs["policy"].tolist() == ["maf", "random"]
    assert "its worker process died" in str(failure.value)


@pytest.mark.slow
def test_a_client_that_closes_is_named(client, monkeypatch):
    monkeypatch.setattr("mtrisim.study.store.Store.commit", lambda *_: client.close())
    for _ in ("during the study", "before it"):
        with pytest.raises(mtrisim.MtrisimError, match="the cluster was lost"):
            run(scenario(replications=20), jobs=None, cluster=client)
