import json
import shutil
from pathlib import Path

import pytest
from helpers import INPUTS, run, scenario, timeless

import mtrisim
from mtrisim.study import job, store

SOURCES = [{"link": {"loss": "p"}, "tasks": [{"error": "age"}] * 2}]
STUDY = scenario(
    sources=SOURCES, sweep={"p": [0, 0.2, 0.4]}, precision=0.08, policies=["maf", "round-robin"]
)


@pytest.fixture(scope="module")
def result():
    return run(STUDY, trace="none")


def test_each_point_gets_the_replications_that_it_needs(result):
    summary = result.summary()
    assert (summary["high"] / summary["mean"] - 1 <= 0.08).all() and not result.is_partial
    counts = summary.pivot(index="p", columns="policy", values="runs")
    assert counts["maf"].tolist() == counts["round-robin"].tolist()
    assert counts["maf"][0] == 5 < counts["maf"][0.2] < counts["maf"][0.4] < 100


@pytest.mark.slow
def test_the_same_on_workers_and_after_an_interruption(result):
    assert timeless(run(STUDY, "out", jobs=2, trace="none")).equals(timeless(result))
    for folder in sorted(Path("out").glob("runs/*/*"))[::7]:
        shutil.rmtree(folder)
    assert timeless(run(STUDY, "out", trace="none")).equals(timeless(result))


def test_it_says_where_the_cap_stopped_it(result):
    with pytest.warns(
        mtrisim.MtrisimWarning, match="max_replications stopped p=0.[24] at 6 runs"
    ) as caught:
        assert run(STUDY.set(max_replications=6), "out").summary()["runs"].max() == 6
    assert len(caught) == 2
    assert timeless(run(STUDY, "out", trace="none")).equals(timeless(result))


def test_alike_runs_of_a_random_system_do_not_stop_it():
    study = mtrisim.load_scenario(INPUTS / "rare-outages.yaml").set(seed=2, max_replications=20)
    with pytest.warns(mtrisim.MtrisimWarning) as caught:
        errors = run(study, trace="none").runs["discounted_error"]
    assert errors[:5].nunique() == 1 and len(errors) == 20
    assert "cannot be trusted" in str(caught[0].message)


def test_a_policy_that_joins_later_catches_up():
    study = scenario(sources=SOURCES, params={"p": 0.2})
    run(study.set(replications=12), "out", trace="none")
    both = study.set(precision=0.5).with_policies(["maf", "round-robin"])
    with pytest.warns(mtrisim.MtrisimWarning, match="fewer runs of round-robin"):
        run(both.set(max_replications=8), "out", trace="none")
    assert run(both, "out", trace="none").summary()["runs"].tolist() == [12, 12]


def test_other_versions_are_mixed_only_on_request(monkeypatch, cli):
    study, before = scenario(), dict(store.versions())
    run(study, "out")
    for module in (job, store):
        monkeypatch.setattr(module, "versions", lambda: before | {"numpy": "99.0"})
    with pytest.raises(mtrisim.InputError, match=r"version of numpy.*--mix-versions"):
        run(study.set(replications=2), "out")
    run(study.set(replications=2), "out", mix_versions=True)
    assert run(study.set(replications=3), "out").versions()["numpy"].tolist() == [
        before["numpy"],
        "99.0",
        "99.0",
    ]
    Path("s.json").write_text(json.dumps(dict(study)))
    assert "several versions of numpy" in cli("run", "s.json", "--out", "out").out


class Counts(mtrisim.Metric):
    def __init__(self, outcome="lost"):
        self.outcome, self.packets, self.ages = outcome, 0, []

    def slot(self, slot, ages):
        self.ages.append(ages.mean())
        ages[:] = 0

    def packet(self, packet):
        self.packets += packet.outcome == self.outcome
        packet.is_erased = True

    def value(self):
        return {"own_count": self.packets, "own_age": sum(self.ages) / len(self.ages)}


def test_a_metric_sees_every_slot_and_packet_and_changes_nothing():
    plain = scenario(sources=SOURCES, params={"p": 0.3}, replications=2)
    result = run(plain.set(metrics=[{"metric": Counts, "outcome": "delivered"}]), "out")
    assert result.runs["own_count"].tolist() == result.runs["delivered"].tolist()
    assert result.summary("own_age")["mean"][0] == pytest.approx(result.runs["mean_age"].mean())
    assert timeless(result).drop(columns=["own_count", "own_age"]).equals(timeless(run(plain)))
    assert mtrisim.replay("out", progress=False).runs["own_count"][0] == result.runs["own_count"][0]
    with pytest.raises(mtrisim.InputError, match="the metrics, their options"):
        run(plain.set(metrics=[Counts]), "out")


def test_the_bundled_metrics_follow_from_the_histograms():
    result = run(mtrisim.example("own-metrics").set(warmup=5).with_policies(["max-error"]))
    ages = result.by_task({"replication": 0})["mean_age"]
    assert result.runs["fairness"][0] == pytest.approx(
        ages.sum() ** 2 / (len(ages) * (ages**2).sum())
    )
    assert result.runs["deadline_misses"].tolist() == pytest.approx(
        result.age_exceedance(6, pooled=True)["above"].tolist()
    )


@pytest.mark.parametrize(
    ("value", "label", "message"),
    [
        ("high", "m", "gave 'high', not a number"),
        ({"lost": 1}, "m", "'lost', which is taken"),
        (1, "sent", "column 'sent' already"),
    ],
)
def test_a_bad_metric_is_named(value, label, message):
    metric = type("Bad", (mtrisim.Metric,), {"value": lambda self: value})
    with pytest.raises(mtrisim.MtrisimError, match=message):
        run(scenario(metrics=[{"metric": metric, "label": label}]))
