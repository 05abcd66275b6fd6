"""How fast and how good the schedulers are."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy_subgradient import NumpySubgradient
from timing import runs, table, yardstick

import mtrisim

SYNTHETIC = ("synthetic-tasks", "synthetic-channels", "synthetic-sources")


def solvers(quick: bool) -> None:
    """300 tasks and 100 slots, on one core."""
    scenario = mtrisim.example("synthetic").set(r=5, slots=8 if quick else 100)
    paper = {"policy": NumpySubgradient, "iterations": 10 if quick else 10_000, "step": 10}
    fast = scenario.with_policies(["mgf", "mgf-simple"]).set(replications=7)
    slow = scenario.with_policies(["lp-update", paper | {"label": "NumPy subgradient"}])
    before, frame = yardstick(), runs(fast)
    unit = min(before, yardstick())
    best = pd.concat([frame, runs(slow)]).groupby("policy", sort=False)[["seconds", "gap"]].min()
    table(
        ["policy", "seconds a run", "yardsticks", "times mgf's", "above the bound"],
        (
            (
                name,
                f"{s:.3g}",
                f"{s / unit:,.0f}",
                f"{s / best['seconds']['mgf']:,.1f}",
                f"{gap:.2%}",
            )
            for name, s, gap in best.itertuples()
        ),
    )
    print(f"A yardstick took {1000 * unit:.2f} ms.")


def quality(quick: bool) -> None:
    """The 25 synthetic points against the bound, and fresh small systems against the optimum."""
    policies = ["mgf", "mgf-simple", "whittle"]
    names, count = SYNTHETIC[: 1 if quick else 3], 5 if quick else 200
    paper = pd.concat([runs(mtrisim.example(name).with_policies(policies), 2) for name in names])
    rng = np.random.default_rng()
    small = [runs(small_system(rng).with_policies([*policies, "optimal"])) for _ in range(count)]
    for frame in small:
        frame["gap"] = frame["discounted_error"] / frame["discounted_error"].iloc[-1] - 1
    gaps = [
        each.groupby("policy")["gap"].agg(["mean", "max"]) for each in (paper, pd.concat(small))
    ]
    table(
        ["policy", "synthetic, mean", "synthetic, worst", "small, mean", "small, worst"],
        ([name, *(f"{gap:.2%}" for each in gaps for gap in each.loc[name])] for name in policies),
    )


def replanning(quick: bool) -> None:
    """What `replan_every` saves and costs, with and without loss."""
    periods = [1, 2, 5, 10, 20]
    policies = [{"policy": "mgf", "label": str(n), "replan_every": n} for n in periods]
    scenario = mtrisim.example("synthetic").set(r=5).with_policies(policies)
    plain = runs(scenario.set(replications=1 if quick else 3)).groupby("policy", sort=False)
    lossy = scenario.set(p=0.2, replications=2 if quick else 100)
    result = mtrisim.run(lossy, jobs=2, trace="none", progress=False)
    usual = result.summary()["mean"][0]
    costs = [
        f"{row.mean / usual:+.1%} ± {(row.high - row.mean) / usual:.1%}"
        for row in result.paired("1").itertuples()
    ]
    columns = plain["seconds"].min(), plain["gap"].mean(), ["", *costs]
    table(
        ["replan_every", "seconds a run", "above the bound", "more error at 20% loss"],
        ((n, f"{s:.3f}", f"{g:.2%}", c) for n, s, g, c in zip(periods, *columns, strict=True)),
    )


def small_system(rng: np.random.Generator) -> mtrisim.Scenario:
    def task() -> dict[str, object]:
        rises = rng.exponential(1, 8) * np.arange(1, 9) ** rng.uniform(-1, 1.5)
        errors = rises.cumsum() * rng.uniform(1 - rng.choice([0, 0.5]), 1, 8)
        width = rng.integers(1, channels + 1) if rng.random() < 0.4 else 1
        return {"error": errors, "weight": rng.lognormal(), "channels": width}

    channels = rng.integers(1, 5)
    sources = [
        {"generators": rng.integers(1, 3), "tasks": [task() for _ in range(size)]}
        for size in (2, rng.integers(1, 3), 1)
    ]
    discount = rng.choice([0.7, 0.8, 0.9, 0.95])
    return mtrisim.Scenario(
        slots=30, discount=discount, max_age=8, channels=channels, sources=sources
    )


def extensions(quick: bool) -> None:
    """mgf on 300 tasks for 100 slots. The systems take turns, and the best of each counts."""
    plain = mtrisim.example("synthetic").set(r=5, slots=8 if quick else 100).with_policies(["mgf"])

    def changed(change: Callable[[dict], dict]) -> mtrisim.Scenario:
        sources = [s | {"tasks": [change(dict(t)) for t in s["tasks"]]} for s in plain["sources"]]
        return plain.set(sources=sources)

    def with_features(task: dict) -> dict:
        error = task.pop("error")
        return task | {
            "features": [
                {"name": n, "error": f"{error} + 3 - {n}", "channels": n} for n in (1, 2, 3)
            ]
        }

    systems = {
        "plain": plain,
        "a buffer of 3": changed(lambda task: task | {"buffer": 3}),
        "arrivals": changed(lambda task: task | {"arrival": 0.5}),
        "three features": changed(with_features),
    }
    rounds = [
        {name: runs(each.set(seed=n)) for name, each in systems.items()}
        for n in range(1 if quick else 8)
    ]
    frames = {name: pd.concat([each[name] for each in rounds]) for name in systems}
    usual = frames["plain"]["seconds"].min()
    table(
        ["tasks", "seconds a run", "times the plain", "above the bound"],
        (
            (
                n,
                f"{f['seconds'].min():.3g}",
                f"{f['seconds'].min() / usual:.1f}",
                f"{f['gap'].mean():.1%}",
            )
            for n, f in frames.items()
        ),
    )
