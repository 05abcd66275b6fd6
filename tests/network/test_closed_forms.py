"""Long-run mean ages that theory knows."""

import pytest
from helpers import run, scenario

BURSTS = {"good_to_bad": 0.1, "bad_to_good": 0.3}
HOPS = [
    {"from": start, "to": end, "loss": loss}
    for start, end, loss in [("source-1", "a", 0.1), ("a", "b", 0.2), ("b", "receiver", 0.3)]
]


def tasks(count=1, link=None, **task):
    return {"sources": [{"count": count, "link": link, "tasks": [{"error": "age", **task}]}]}


@pytest.mark.parametrize(
    ("keys", "policy", "age"),
    [
        (tasks(link={"loss": 0.4}), "maf", 1 / 0.6),
        (tasks(link={"loss": 0.4, "delay": 3}), "maf", 3 + 1 / 0.6),
        (tasks() | {"channels": 3, "network": {"links": HOPS}}, "maf", 2 + 1 / (0.9 * 0.8 * 0.7)),
        (tasks(link={"loss": BURSTS}), "maf", 1 + 0.25 / 0.3),
        (tasks(4, {"loss": 0.2}), "random", 4 / 0.8),
        (tasks(4, {"loss": 0.2}), "maf", 5 / (2 * 0.8)),
        (tasks(4, {"loss": 0.2}), "round-robin", 5 / 2 + 4 * 0.2 / 0.8),
        (tasks(compute_slots=3), "maf", 4),
    ],
)
def test_the_mean_age(keys, policy, age):
    result = run(scenario(slots=12_100, warmup=100, policies=[policy], **keys), trace="none")
    found = result.batch_means("mean_age", confidence=0.999).iloc[0]
    assert found["low"] - 1e-9 <= age <= found["high"] + 1e-9
    assert found["high"] - found["low"] < 0.3 * age
