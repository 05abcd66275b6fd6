import numpy as np
import pytest
from helpers import play, run, scenario, system

import mtrisim
from mtrisim import compiled
from mtrisim.policies import BUILT_IN
from mtrisim.results.meter import Meter

LONG = mtrisim.example("long")


def mean_error(study, policy):
    meter = Meter(drawn := study.points[0].system)
    compiled.simulate(drawn, BUILT_IN[policy](), meter)
    return meter.totals()["metrics"]["mean_error"]


def means(study, *policies):
    return run(study.with_policies(policies), trace="none").runs["mean_error"].tolist()


def test_the_stationary_table_is_level_with_whittle_on_one_pool():
    stationary, whittle = means(LONG, "mgf-stationary", "whittle")
    assert stationary == pytest.approx(whittle, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("wide", [1, 2])
def test_it_is_ahead_where_generators_bind(wide):
    rng, ratios = np.random.default_rng(wide), []
    for _ in range(8):
        sources = [
            {
                "link": {"loss": rng.uniform(0, 0.5)},
                "tasks": [
                    {
                        "error": rng.choice(["age", "age ^ 2", "10 * log(1 + age)"]),
                        "weight": rng.lognormal(),
                        "channels": rng.integers(1, wide + 1),
                    }
                    for _ in range(size)
                ],
            }
            for size in (8, 6, 4, 2, 1, 1, 1)
        ]
        study = scenario(slots=60_000, discount=1, max_age=30, channels=3 + wide, sources=sources)
        ratios.append(
            np.divide(*(mean_error(study, name) for name in ("mgf-stationary", "whittle")))
        )
    assert np.mean(ratios) < 0.998 and max(ratios) < 1.003


@pytest.mark.parametrize("discount", [0.9, 1])
@pytest.mark.parametrize(
    ("curve", "loss", "error", "sent"),
    [([5, 3, 0], 0, 0, 0), ([4, 0, 9], 0, 2, 500), ("age", 1, 8, 0), (7, 0.5, 7, 0)],
)
def test_falling_periodic_and_hopeless_tasks(discount, curve, loss, error, sent):
    sources = [{"link": {"loss": loss}, "tasks": [{"error": curve}]}]
    log = play(system(slots=1000, warmup=10, discount=discount, sources=sources), "mgf-stationary")
    assert (log["mean_error"], log["sent"]) == (error, sent)


@pytest.mark.slow
@pytest.mark.parametrize("slots", [3000, pytest.param(60_000, marks=pytest.mark.slow)])
def test_mgf_is_level_with_the_table_on_a_long_run(slots):
    mgf, stationary = means(LONG.set(slots=slots), "mgf", "mgf-stationary")
    assert mgf == pytest.approx(stationary, rel=0.01 * (60_000 / slots) ** 0.5)


def test_mgf_leaves_the_steady_state_when_the_capacity_changes():
    def cut(sim):
        yield sim.env.timeout(900)
        sim.set_capacity("channels", 1)

    result = run(LONG.set(slots=1100, processes=[cut]).with_policies(["mgf"]))
    prices = result.trace("resources").query("resource == 'channels'")["price"].to_numpy()
    # Half the channels make the ages twice as high, and a feature worth about four times as much.
    assert prices[100:900].mean() == pytest.approx(37.62, rel=0.1)
    assert 3 < prices[930:1020].mean() / 37.62 < 5
