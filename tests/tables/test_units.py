"""Units and built-in names in the header of a table."""

import math

import pytest
from helpers import INPUTS, run, system, write

import mtrisim
from mtrisim import InputError, MtrisimWarning

pytestmark = pytest.mark.filterwarnings("error::mtrisim.MtrisimWarning")


def loss(table, **link):
    source = {"table": write("t.csv", table), "link": link, "tasks": [{"error": "age"}]}
    return system(sources=[source]).links[0].loss.mean


def test_the_inputs():
    with pytest.raises(InputError, match="is in %"):
        run(mtrisim.load_scenario(INPUTS / "percent-column.json"))
    result = run(mtrisim.load_scenario(INPUTS / "capital-column.json"))
    assert result.runs["mean_error"][0] == pytest.approx(math.e)


@pytest.mark.parametrize(
    "head", ["loss [%]", "Loss %", "% loss", "loss (percent)", "loss (\u2030)", "loss\n,(%)"]
)
def test_a_share_in_the_header_is_refused(head):
    with pytest.raises(InputError, match="Write % in each cell"):
        loss(f"name,{head}\na,0.5\n", loss="loss")


@pytest.mark.parametrize("table", ["name,loss\na,0.5%\n", "name,loss (%)\na,0.5 %\n"])
def test_percent_in_a_cell_is_used(table):
    assert loss(table, loss="loss") == pytest.approx(0.005)


def test_other_units_are_pointed_out():
    with pytest.warns(MtrisimWarning, match="is in ms, which is not converted"):
        loss("name,delay (ms)\na,3\n", delay="delay")
    assert loss("name,delay (slots)\na,3\n", delay="delay") == 0
    with pytest.warns(MtrisimWarning, match="errors stay in %"):
        system(sources=[{"tasks": [{"error": {"file": write("c.csv", "age,error (%)\n1,5\n")}}]}])


def test_case_tells_a_column_from_a_built_in_name_and_from_another_column():
    assert loss("name,I,PI\na,7,4\n", loss="i / I / PI * pi") == pytest.approx(math.pi / 28)
    assert loss("name,n,N\na,1,4\n", loss="n / N") == 0.25
    with pytest.warns(MtrisimWarning, match="e has its built-in meaning"):
        assert loss("name,E,k\na,5,1\n", loss="k / e") == pytest.approx(1 / math.e)
