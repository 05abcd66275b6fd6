import errno
import fcntl
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import run, timeless, write

import mtrisim
from mtrisim.study import store

STUDY = """
slots: 40
discount: 0.9
max_age: 5
channels: 1
replications: 3
sweep: {p: [0.1, 0.4]}
sources: [{count: 3, link: {loss: p}, tasks: [{name: car, error: {file: curve.csv}}]}]
policies: [random, {policy: mine.py:Mine, power: 2}]
"""
MINE = """
import os, time
import mtrisim
from neighbour import SIGN

class Mine(mtrisim.Policy):
    def __init__(self, power):
        self.power = power

    def start(self, system):
        if system.delivery[0] < 0.7 and os.path.exists("hold"):
            open(f"held-{os.getpid()}", "w").close()
            time.sleep(120)

    def rank(self, view):
        return SIGN * view.age ** self.power
"""


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    write("s.yaml", STUDY)
    write("mine.py", MINE)
    write("neighbour.py", "SIGN = 1\n")
    write("curve.csv", "1\n4\n9\n")


def study(**changes):
    return mtrisim.load_scenario("s.yaml").set(changes)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_equals_an_uninterrupted_study(resumed):
    whole = run("s.yaml")
    assert not resumed.is_partial and not (resumed.folder / "PARTIAL.txt").exists()
    pd.testing.assert_frame_equal(timeless(resumed), timeless(whole), check_exact=True)
    pd.testing.assert_frame_equal(resumed.trace(), whole.trace())


def test_only_what_is_missing_runs():
    first = run(study(p=[0.4], replications=2).with_policies(["random"]), "out")
    resumed = run("s.yaml", "out")
    assert set(first.runs["seconds"]) < set(resumed.runs["seconds"])
    assert_equals_an_uninterrupted_study(resumed)
    assert run(study(p=[0.4], replications=1), "out").runs.equals(resumed.runs)


def test_a_second_case_joins_the_first(cli):
    cases = "extends: s.yaml\nreplications: 1\ncases: {a: {channels: %d}, b: {policies: [maf]}}"
    write("c.yaml", cases % 2)
    for label in "ab":
        cli("run", "c.yaml", "--set", f"case={label}", "--out", "out", "--trace", "none")
    assert "6 run(s) are already there; 0 to go" in cli("run", "c.yaml", "--out", "out").err
    assert timeless(mtrisim.load("out")).equals(timeless(run("c.yaml", trace="none")))
    write("c.yaml", cases % 3)
    refusal = cli("run", "c.yaml", "--set", "case=b", "--out", "out", status=2).err
    assert "2 there, 3 now (at case=a" in refusal


def test_a_trace_that_is_asked_for_later_is_added():
    run("s.yaml", "out", trace="none")
    assert_equals_an_uninterrupted_study(run("s.yaml", "out", trace="full"))


def test_a_torn_run_is_run_again():
    run("s.yaml", "out")
    first, *_, last = Path("out").glob("runs/*/*")
    (first / "run.json").write_text("")
    (last / "tasks.parquet").write_text("torn")
    assert mtrisim.Result("out").missing == 2
    assert_equals_an_uninterrupted_study(run("s.yaml", "out"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("s.yaml", "slots: 40", "slots: 41", "slots: 40 there, 41 now"),
        ("s.yaml", "channels: 1", "channels: 2", "channels of pool 'channels': 1 there, 2 now"),
        ("s.yaml", "channels: 1", "channels: 1\nseed: 4", "seed: 0 there, 4 now"),
        ("s.yaml", "sweep: {p: [0.1, 0.4]}", "params: {p: 0.1}", "the swept parameters"),
        (
            "s.yaml",
            "[0.1, 0.4]}\nsources: [{count: 3",
            "[0.2]}\nsources: [{count: 4",
            "number of sources",
        ),
        ("s.yaml", "power: 2", "power: 3", "the options of policy 'mine.py:Mine'"),
        ("curve.csv", "4", "5", r"'car' \(curve.csv\) at age 2: 4.0 there, 5.0 now"),
        ("mine.py", "** self", "* self", "the source of policy 'mine.py:Mine'"),
        ("neighbour.py", "1", "-1", "the source of policy 'mine.py:Mine'"),
        ("out/study.json", mtrisim.__version__, "0.0.1", "the version of mtrisim: 0.0.1 there"),
    ],
)
def test_a_different_study_is_refused_and_the_difference_named(file, old, new, message):
    run("s.yaml", "out", trace="none")
    write(file, Path(file).read_text().replace(old, new))
    before = contents("out")
    with pytest.raises(mtrisim.InputError, match=f"out holds a different study: .*{message}"):
        run("s.yaml", "out")
    assert contents("out") == before
    assert timeless(run("s.yaml", "out", overwrite=True, trace="none")).equals(
        timeless(run("s.yaml", trace="none"))
    )


def test_a_script_may_grow_but_its_policy_may_not_change():
    script = """
        SIGN = {}
        def mine(view):
            return SIGN * view.age
        scenario = dict(extends="s.yaml", replications={}, policies=[mine])
    """
    run(write("s.py", script.format(1, 1)), "out")
    assert (
        len(
            run(
                write(
                    "s.py",
                    "# A new line.\n        " + script.format(1, 2).replace("\n        ", "\n"),
                ),
                "out",
            ).runs
        )
        == 4
    )
    with pytest.raises(mtrisim.InputError, match="the source of policy 'mine'"):
        run(write("s.py", script.format(-1, 2)), "out")


def test_a_policy_that_never_finished_a_run_may_be_mended():
    write("neighbour.py", "SIGN = None\n")
    with pytest.raises(mtrisim.StudyError, match="5 more failed") as failure:
        run("s.yaml", "out")
    assert failure.value.result.missing == len(pd.read_csv("out/runs.csv")) == 6
    write("neighbour.py", "SIGN = 1\n")
    assert_equals_an_uninterrupted_study(run("s.yaml", "out"))


def test_someone_elses_files_are_left_alone():
    write("out/runs.csv", "mine")
    with pytest.raises(mtrisim.InputError, match="not a result folder"):
        run("s.yaml", "out", overwrite=True)
    assert Path("out/runs.csv").read_text() == "mine"


def test_the_default_folder_moves_on_rather_than_mix(cli):
    assert "results/s." in cli("run", "s.yaml").out
    assert "results/s-2." in cli("run", "s.yaml", "--set", "slots=9").out
    assert "12 run(s) are already there" in cli("run", "s.yaml", "--set", "slots=9").err


def until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", pytest.param("2", marks=pytest.mark.slow)])
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_after_ctrl_c_or_kill_9(stop, jobs):
    write("hold", "")
    with subprocess.Popen(
        [sys.executable, "-m", "mtrisim", "run", "s.yaml", "--out", "out", "--jobs", jobs],
        stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:  # fmt: skip
        try:
            until(lambda: list(Path().glob("held-*")) and list(Path().glob("out/runs/*/*")))
            with pytest.raises(mtrisim.InputError, match="another study is writing"):
                run("s.yaml", "out")
        finally:
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        said = process.communicate(timeout=60)[1]
    until(lambda: not any(is_alive(path.name[5:]) for path in Path().glob("held-*")))
    assert "Traceback" not in said
    assert process.returncode == (130 if stop == signal.SIGINT else -9)
    assert Path("out/PARTIAL.txt").exists()
    with pytest.warns(mtrisim.MtrisimWarning, match="PARTIAL"):
        assert mtrisim.load("out").summary().attrs["partial"]
    Path("hold").unlink()
    assert_equals_an_uninterrupted_study(run("s.yaml", "out"))


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_on_a_file_system_without_locks(monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(mtrisim.MtrisimWarning, match="out: its file system has no locks"):
        assert len(run(study(replications=1), "out", trace="none").runs) == 4


def test_after_a_full_disk(monkeypatch):
    """From the third run on, no file may grow beyond 2,000 bytes."""
    commit, limits = store.Store.commit, resource.getrlimit(resource.RLIMIT_FSIZE)

    def commit_and_fill(self, job, outcome):
        commit(self, job, outcome)
        if job.key and job.key.replication == 1:
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))

    with (
        monkeypatch.context() as patch,
        pytest.raises(mtrisim.MtrisimError, match="cannot be written"),
    ):
        patch.setattr(store.Store, "commit", commit_and_fill)
        try:
            run("s.yaml", "out")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert mtrisim.Result("out").missing == 10
    assert_equals_an_uninterrupted_study(run("s.yaml", "out"))


@pytest.mark.slow
def test_a_run_is_replayed_from_its_folder_alone(cli):
    whole, where = run("s.yaml"), {"p": 0.4, "policy": "mine.py:Mine", "replication": 2}
    run("s.yaml", "out", trace="none")
    for name in ("s.yaml", "mine.py", "neighbour.py", "curve.csv"):
        Path(name).unlink()
    assert "choose one by p and policy" in cli("replay", "out", "--out", "again", status=2).err
    words = "replay out --set p=0.4 --policy mine.py:Mine --replication 2 --out again"
    subprocess.run(
        [sys.executable, "-m", "mtrisim", *words.split()], check=True, capture_output=True
    )
    pd.testing.assert_frame_equal(mtrisim.load("again").trace(), whole.trace(where=where))


@pytest.mark.parametrize(
    "name", ["own-loss", "outage", "recorded-loss", "signal-replay", "slow", "site"]
)
def test_every_extension_is_replayed(name):
    stored = run(
        mtrisim.example(name).with_policies(["maf"]).set(slots=30, replications=2), trace="none"
    )
    again = mtrisim.replay(stored, {"replication": 1}, progress=False)
    assert timeless(again).iloc[0].equals(timeless(stored).iloc[1])
