"""Figures of tasks with a model."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import run, scenario
from reference.models import Harq, Plain

import mtrisim
from mtrisim import plots
from mtrisim.plots.gallery import exhibits

pytestmark = pytest.mark.filterwarnings("ignore::mtrisim.MtrisimWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(states, actions):
    """By state: the share of each action, then of doing nothing, and then of the time."""
    columns = {"policy": "p", "task": "s/t", "error": 1, "state": states, "action": actions}
    ax = plots.policy_map(pd.DataFrame(columns))
    shares = [[bar.get_width() for bar in bars] for bars in ax.containers]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    return dict(zip(labels, zip(*shares, ax.lines[0].get_xdata(), strict=True), strict=True))


def test_the_shares_of_actions_and_states():
    found = drawn(["(10, 0)"] * 4 + ["(9, 1)"], ["a", "b", "b", None, None])
    assert list(found.items()) == [("(9, 1)", (0, 0, 1, 0.2)), ("(10, 0)", (0.25, 0.5, 0.25, 0.8))]
    assert drawn(["up", "down"], None) == {"down": (1, 0.5), "up": (1, 0.5)}


def test_many_states_are_put_together():
    numbers = drawn([str(n) for n in range(300)], [None] * 295 + ["send"] * 5)
    assert len(numbers) == 30 and numbers["290 to 299"] == (0.5, 0.5, 1 / 30)
    words = drawn([f"w{n}" for n in range(100)] + ["w77"] * 900, "send")
    assert words["w77"] == (1, 0, 901 / 1000) and words["71 others"] == (1, 0, 71 / 1000)


def test_a_model_has_a_map_and_no_curve():
    tasks = [{"model": Plain}, {"model": Harq, "weight": 9}, {"name": "aged", "error": "age"}]
    result = run(scenario(sources=[{"name": "s", "count": 2, "tasks": tasks}]))
    assert plots.policy_map(result).get_title("left") == "maf, s-1/Harq and 1 more"
    assert [text.get_text() for text in plots.error_curves(result).get_legend().texts] == ["aged"]
    assert {"policy-1", "policy-2"} <= {each.name for each in exhibits(result, {}, "maf")}
    with pytest.raises(mtrisim.InputError, match="none of these tasks has a model"):
        plots.policy_map(result, "aged")
    with pytest.raises(mtrisim.InputError, match="no task has a model"):
        plots.policy_map(run(scenario()))
    with pytest.raises(mtrisim.InputError, match="has no curve"):
        plots.error_curves(scenario(sources=[{"tasks": tasks[:2]}]).points[0].system)


def test_the_example_comes_with_its_model(cli, tmp_path):
    cli("examples", "harq")
    assert {path.name for path in tmp_path.iterdir()} == {"harq.yaml", "harq.py"}
