import pandas as pd
import pytest
from helpers import EXPECTED, ROOT, run

import mtrisim

PUBLISHED = pd.read_csv(ROOT / "analysis/published.csv", comment="#", index_col=[0, 1])


def checked(name, scenario):
    """The error of each policy and point over the LP's, after MAF and the bound are checked."""
    expected = EXPECTED[EXPECTED["scenario"] == name].set_index("value")
    runs = run(scenario, trace="none").runs.set_index(expected["parameter"].iloc[0])
    errors = runs.pivot(columns="policy", values="discounted_error")
    assert errors["maf"].tolist() == pytest.approx(expected["maf_capped"].tolist(), rel=1e-9)
    assert (runs["lower_bound"] / expected["bound"] - 1).between(-1e-3, 1e-6).all()
    return errors, errors.div(expected["bound"], axis=0) - 1


@pytest.mark.slow
def test_the_synthetic_points():
    gaps = []
    for name in ("synthetic-tasks", "synthetic-channels", "synthetic-sources"):
        errors, gap = checked(
            name, mtrisim.example(name).with_policies(["mgf", "mgf-simple", "maf"])
        )
        assert (errors["mgf"] < PUBLISHED.loc[name]["mgf"]).all()
        gaps.append(gap)
    gaps = pd.concat(gaps)
    assert len(gaps) == 25
    assert gaps["mgf"].mean() < 0.002
    assert gaps["mgf"].max() < 0.008
    assert gaps["mgf-simple"].mean() < 0.03


@pytest.mark.parametrize("name", ["robots", "robots-weight"])
def test_the_robots(name):
    _, gaps = checked(name, mtrisim.example(name).with_policies(["mgf", "maf"]))
    assert gaps["mgf"].max() < 0.002


def test_the_traffic_on_the_authors_curves(data, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    from paper import with_authors_curves

    scenario = with_authors_curves(mtrisim.example("traffic"), data / "traffic")
    assert checked("traffic", scenario.with_policies(["mgf", "maf"]))[1]["mgf"].max() < 0.002
