import math

import numpy as np
import pytest
from helpers import system

from mtrisim import InputError
from mtrisim.scenario.schema.expressions import evaluate


@pytest.mark.parametrize(
    ("text", "value"),
    [("2 * x ^ 2", 18), ("-x ** 2", -9), ("max(1, x, 2) // 2", 1), ("log(e) + 1e-3", 1.001)],
)
def test_arithmetic(text, value):
    assert evaluate(text, {"x": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "x > 5", "(x > 2) + (x >= 4) - (x == 7)", "-(x != 3)", "2 <= x < 6", "x < 2 or not x < 7",
        "x > 1 and x < 4", "1 / (x - 1) if x > 1 else 9", "10 * (x <= 3)",
    ],
)  # fmt: skip
def test_comparisons_mean_what_they_do_in_python(text):
    assert evaluate(text, {"x": np.arange(1.0, 9)}).tolist() == [
        eval(text, {"x": x}) for x in range(1, 9)
    ]


def test_a_deadline_is_a_curve():
    tasks = [{"error": "age > 5"}, {"error": "where(age > 6, age, 0)"}]
    errors = system(sources=[{"tasks": tasks}]).errors
    assert errors.tolist() == [[0, 0, 0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 0, 7, 8]]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"channels": 0.4}, "not 0.4. .*a share of N sources.*send_slots"),
        ({"channels": {"up": "40%"}}, "a share of N sources"),
        ({"channels": "0.4 * N", "params": {"N": 7}}, r"write round\(0.4 \* N\)"),
        ({"sources": [{"generators": 0.5, "tasks": [{"error": 1}]}]}, "compute_slots"),
        ({"sources": [{"tasks": [{"error": 1, "channels": 0.5}]}]}, "smaller channels"),
    ],
)
def test_a_fraction_of_a_resource_gets_advice(keys, advice):
    with pytest.raises(InputError, match=advice):
        system(**keys)


def test_a_tower_of_powers_overflows_at_once():
    assert evaluate("9 ** 9 ** 9 ** 9", {}) == math.inf


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "[x][0]", "(lambda: 1)()", "'a' * 3", "x is x", "1,5"],
)
def test_nothing_but_arithmetic_is_evaluated(text):
    with pytest.raises(InputError):
        evaluate(text, {"x": 3})


@pytest.mark.parametrize("text", ["1+" * 1500 + "1", "-" * 500 + "1"])
def test_size_is_limited(text):
    with pytest.raises(InputError, match="limit"):
        evaluate(text, {})
