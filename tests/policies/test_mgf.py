import dataclasses

import numpy as np
import pytest
from helpers import CASES, case, drawn_system, error, play, run, scenario, system

import mtrisim
from mtrisim.planning.bounds.bound import lower_bound
from mtrisim.planning.bounds.exact import solve_exactly
from mtrisim.policies import BUILT_IN


def synthetic(**params):
    return mtrisim.example("synthetic").set(params).points[0].system


@pytest.mark.parametrize(
    "row", list(CASES.query("not lossy").itertuples()), ids=lambda row: row.scenario
)
def test_the_lossless_cases(row):
    assert error(case(row.scenario)) < 1.015 * np.nanmax([row.optimum, row.bound])


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", list(CASES.query("lossy").itertuples()), ids=lambda row: row.scenario
)
def test_the_lossy_cases(row):
    mixed, (target, margin) = case(row.scenario), (row.optimum, 0.04)
    if np.isnan(target):
        errors = np.array([error(mixed, "mgf", n) for n in range(60)])
        target, margin = row.bound, 0.05
    else:
        # The optimal policy has the same luck and a known mean, so it cancels most of the noise.
        errors = target + np.array(
            [error(mixed, "mgf", n) - error(mixed, "optimal", n) for n in range(300)]
        )
    assert errors.mean() + 2 * errors.std() / np.sqrt(len(errors)) < (1 + margin) * target


@pytest.mark.parametrize("count", [20, pytest.param(400, marks=pytest.mark.slow)])
def test_drawn_small_systems_are_near_their_optimum(count):
    for seed in range(count):
        drawn = drawn_system(seed)
        assert error(drawn) < 1.015 * solve_exactly(drawn).value, seed


@pytest.mark.slow
def test_drawn_medium_systems_are_near_their_bound():
    """The bound splits wide features, so now and then even the optimum is over 1% above it."""
    drawn = (drawn_system(n, sizes=[4, 6, 3, 5, 4, 6], slots=50, max_age=12) for n in range(40))
    gaps = [error(each) / lower_bound(each) - 1 for each in drawn]
    assert np.mean(gaps) < 0.0075 and np.quantile(gaps, 0.95) < 0.015


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_the_errors_does_not_matter(scale):
    scaled = dataclasses.replace(plain := synthetic(r=5), curves=plain.curves * scale)
    assert error(scaled) / scale == pytest.approx(61.7212, rel=0.003)
    assert lower_bound(scaled) / scale == pytest.approx(61.7212, rel=0.001)


def test_it_does_not_send_where_that_would_hurt():
    log = play(system(sources=[{"tasks": [{"error": [5, 3, 0]}]}]), "mgf")
    assert log["sent"] == 0


def test_the_papers_rule_leaves_channels_idle():
    filled, literal = (play(synthetic(r=5, slots=40), "mgf", fill=fill) for fill in (True, False))
    assert literal["channel_use"] < 0.95 < filled["channel_use"]


@pytest.mark.parametrize("name", ["mgf", "mgf-simple"])
def test_the_subgradient_step_is_the_papers(name):
    """At zero prices, all 3 tasks send in both slots that matter, on 1 channel and 2 generators."""
    three = system(slots=3, sources=[{"generators": 2, "tasks": [{"error": "age"}] * 3}])
    prices = []

    class Spy(BUILT_IN[name]):
        def decide(self, view):
            decision = super().decide(view)
            prices.append(self.price.copy())
            return decision

    play(three, Spy(solver="subgradient", iterations=1, step=0.3, fill=False))
    # With a gain of exactly 0, as in the last slot, a task sends half of the time.
    slope = (
        np.array([1, 2]) if name == "mgf" else 1.9 * np.array([1, 2]) + 0.81 * np.array([-0.5, 0.5])
    )
    assert prices[0] == pytest.approx(0.3 / 3 * slope)


def test_it_does_not_resend_what_is_in_flight():
    slow = system(max_age=20, sources=[{"link": {"delay": 4}, "tasks": [{"error": "age ^ 2"}] * 2}])
    aware, unaware = (play(slow, "mgf", link_aware=flag) for flag in (True, False))
    assert aware.decisions[:6] == [[0], [1]] * 3
    assert aware["discounted_error"] < 0.9 * unaware["discounted_error"]


def test_marginal_tasks_are_not_put_off_for_ever():
    """All that the slow tasks would book is priced at about what they would gain."""
    tasks = [
        {"error": "exp(age)", "compute_slots": 3, "send_slots": 2},
        {"error": "3 - 2 * cos(age)", "channels": 2},
    ]
    links = [
        {"from": "drone", "to": "relay", "pool": "up", "delay": {0: 0.7, 3: 0.3}},
        {"from": "relay", "to": "receiver", "pool": "on", "loss": 0.25},
    ]
    relayed = system(
        slots=60, max_age=12, channels={"up": 4, "on": 2}, network={"links": links},
        sources=[{"name": "drone", "count": 3, "tasks": tasks}], feedback="none",
    )  # fmt: skip
    sent = [slot for slot, chosen in enumerate(play(relayed, "mgf").decisions) if chosen]
    assert np.diff([0, *sent]).max() <= 10 and len(sent) >= 10


def test_it_keeps_one_slow_generator_busy():
    slow = system(
        slots=300, max_age=20, sources=[{"tasks": [{"error": "age", "compute_slots": 3}]}]
    )
    assert play(slow, "mgf")["mean_age"] == pytest.approx(4, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lossy", "bursts", "recorded-loss", "late-feedback", "slow", "relays"]
)
def test_it_is_best_or_tied_on_every_kind_of_link(name):
    paired = run(mtrisim.example(name).set(replications=12), trace="none").paired("mgf")
    assert (paired["high"] > 0).all()
    assert paired.set_index("policy")["low"]["maf"] > 0


@pytest.mark.slow
def test_a_slow_feature_as_wide_as_its_pool_gets_its_turn():
    wide = {"error": "2 * 1.3 ^ age", "channels": 3, "send_slots": 2}
    late = {"error": "age ^ 2 / 5", "compute_slots": 3, "send_slots": 2}
    sources = [
        {"link": {"loss": 0.2}, "tasks": [wide, {"error": "1.2 * age", "compute_slots": 2}]},
        {"link": {"loss": 0.3}, "generators": 2, "tasks": [late]},
    ]
    study = scenario(
        slots=60, discount=0.95, max_age=10, channels=3, sources=sources, replications=4
    )
    errors = run(study.with_policies(["mgf", "optimal"])).runs.groupby("policy")["expected_error"]
    assert errors.mean()["mgf"] < 1.08 * errors.mean()["optimal"]
