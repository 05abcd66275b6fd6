import numpy as np
import pytest
from helpers import scenario

from mtrisim import MtrisimWarning
from mtrisim.planning.whittle import whittle_indices


@pytest.mark.parametrize(
    ("power", "delivery", "expected"),
    [
        (1, 1, [0.9, 2.61, 5.049, 8.1441, 11.8297]),
        (1, 0.5, [0.8182, 2.0045, 3.5223, 5.3382, 7.4226]),
        (2, 1, [2.7, 11.25, 28.323, 56.1789, 96.7204]),
        (2, 0.5, [3.7934, 11.6665, 24.7742, 44.0893, 70.428]),
    ],
)
def test_the_reference_indices(power, delivery, expected):
    indices, indexable = whittle_indices(np.arange(1.0, 61)[None] ** power, np.array([delivery], float), 0.9)
    assert indices[0, :5] == pytest.approx(expected, abs=1e-4)
    assert indexable[0]


@pytest.mark.slow
def test_against_markovianbandit():
    from markovianbandit import restless_bandit_from_P0P1_R0R1

    rng, verdicts = np.random.default_rng(0), set()
    for number in range(400):
        cost = rng.random(8).cumsum() if number % 4 == 0 else rng.random(8)
        delivery = rng.choice([1, rng.uniform(0.2, 1)])
        waits = np.eye(8)[np.minimum(np.arange(8) + 1, 7)]
        sends = (1 - delivery) * waits + delivery * np.eye(8)[0]
        theirs = restless_bandit_from_P0P1_R0R1(waits, sends, -cost, -cost)
        (indices,), (indexable,) = whittle_indices(cost[None], np.array([delivery]), 0.9)
        assert indexable == theirs.is_indexable(discount=0.9), number
        if indexable:
            assert indices == pytest.approx(theirs.whittle_indices(discount=0.9), abs=1e-7)
        verdicts.add(indexable)
    assert verdicts == {True, False}


def test_a_curve_that_is_not_indexable_is_named():
    curves = np.random.default_rng(0).random((300, 8))
    odd = curves[~whittle_indices(curves, np.ones(300), 0.9)[1]][0]
    with pytest.warns(MtrisimWarning, match="'source-1/odd' is not indexable"):
        assert scenario(sources=[{"tasks": [{"name": "odd", "error": odd}]}], policies=["whittle"]).points
