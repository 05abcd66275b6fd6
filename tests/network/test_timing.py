import numpy as np
import pytest
import simpy
from helpers import play, run, scenario, system

import mtrisim
from mtrisim.errors import OverbookedError
from mtrisim.network.clock import PHASES, Clock
from mtrisim.network.resource import Resource


class Once(mtrisim.Policy):
    def decide(self, view):
        return [0] if view.slot == 1 else []


def test_phases_do_not_depend_on_the_order_of_creation():
    clock, order = Clock(), []
    for phase in reversed(PHASES):
        clock.at(2, phase).callbacks.append(lambda _, phase=phase: order.append(phase))
    clock.timeout(2).callbacks.append(lambda _: order.append("user"))
    clock.run()
    assert order == ["user", *PHASES]


def test_one_slow_feature_over_two_hops():
    links = [
        {"from": "source-1", "to": "relay", "pool": "a", "delay": 1},
        {"from": "relay", "to": "receiver", "pool": "b"},
    ]
    task = {"error": "age", "compute_slots": 3, "send_slots": 2, "channels": 2}
    slow = system(
        slots=10, channels={"a": 2, "b": 2}, network={"links": links}, sources=[{"tasks": [task]}]
    )
    log = play(slow, Once())
    assert np.transpose(log.in_use).tolist() == [
        [0, 1, 1, 1, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 2, 2, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 2, 2, 0, 0],
    ]
    assert [(p.sampled, p.sent, p.arrived) for p in log.packets] == [(1, 3, 8)]
    assert np.ravel(log.ages).tolist() == [1, 2, 3, 4, 5, 6, 7, 8, 7, 8]
    assert log["peak_age"] == 8


def test_a_feature_that_is_overtaken_is_stale():
    log = play(
        system(slots=3000, sources=[{"link": {"delay": {0: 0.7, 3: 0.3}}, "tasks": [{"error": 0}]}])
    )
    # A slow feature is stale unless the next three are slow too.
    assert log["stale"] / 3000 == pytest.approx(0.3 * (1 - 0.3**3), abs=0.025)


def test_tasks_of_one_link_share_its_state():
    link = {"loss": {"good_to_bad": 0.3, "bad_to_good": 0.3}}
    log = play(
        system(
            channels=4,
            sources=[{"count": 2, "generators": 2, "link": link, "tasks": [{"error": 0}] * 2}],
        )
    )
    ages = np.transpose(log.ages).tolist()
    assert ages[0] == ages[1] != ages[2] == ages[3]


def test_the_resources_themselves_refuse_to_be_overbooked():
    resource = Resource(Clock(), "camera", "generators", 2, np.zeros(1, int))
    assert isinstance(resource, simpy.Container)
    resource.hold(2, 1)
    assert resource.level == 0
    with pytest.raises(OverbookedError, match="generators of 'camera' for slot 0: 3 needed"):
        resource.hold(1, 1)


def test_an_idle_task_costs_no_event():
    def events(count):
        seen = []

        def counter(sim):
            yield sim.env.timeout(29)
            seen.append(next(sim.env._eid))

        play(system(sources=[{"count": count, "tasks": [{"error": "age"}]}]), processes=[counter])
        return seen[0]

    assert events(500) == events(1)


@pytest.mark.parametrize("policy", ["mgf", "maf"])
def test_a_source_goes_offline_and_comes_back(policy):
    result = run(mtrisim.example("outage").set(replications=1).with_policies([policy]))
    use = result.trace("resources").query("resource == 'drone-1'").set_index("slot")["use"]
    assert use.loc[20:27].sum() == 0 < min(use.loc[:19].sum(), use.loc[28])
    assert result.runs["lower_bound"].isna().all()


def test_signal_replay_predicts_from_the_last_feature_delivered():
    ramp = mtrisim.Recording(np.arange(40.0), feature=lambda x: -x, predictor=lambda f, age: 1 - f)
    link = {"loss": 0.5, "delay": 1}
    study = scenario(
        slots=100, max_age=3, sources=[{"link": link, "tasks": [{"signal": ramp, "weight": 2}]}]
    )
    result = run(study)
    trace = result.trace()
    known = trace.dropna(subset="realised_error")
    assert (known["realised_error"] == 2 * (known["age"] - 1) ** 2).all()
    assert (trace["error"] == 2 * (trace["age"].clip(upper=3) - 1) ** 2).all()
    assert 70 < len(known) == round(100 * result.runs["realised_share"][0]) < 100
    assert result.runs["realised_error"][0] == pytest.approx(
        trace["realised_error"].fillna(trace["error"]).mean()
    )


@pytest.mark.slow
def test_on_the_robots_the_realised_error_is_near_the_expected(data):
    tasks = [{"signal": {"boxes": data / f"robots/car{car}.json"}} for car in (1, 2, 3)]
    study = scenario(slots=740, max_age=40, sources=[{"tasks": tasks}], policies=["mgf", "maf"])
    runs = run(study, trace="none").runs
    assert runs["realised_error"].tolist() == pytest.approx(runs["mean_error"].tolist(), rel=0.05)
    assert runs["realised_error"][0] < runs["realised_error"][1]
