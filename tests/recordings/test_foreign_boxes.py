"""Boxes that are not measured: turned ones, and those in other formats."""

import json

import pytest
from helpers import INPUTS, write

import mtrisim
from mtrisim import InputError

BOX = {"x1": 0, "y1": 0, "x2": 9, "y2": 9}
FRAME = {"name": "a-1.jpg", "frameIndex": 0, "labels": [{"id": "1", "box2d": BOX}]}
TASK = {"id": 1, "annotations": [{"result": [{"value": {"sequence": [{"frame": 1, "x": 5}]}}]}]}
CVAT = '<annotations>\n<track id="0">\n<box frame="0" xtl="1" ytl="1" xbr="5" ybr="5"/>\n'


def table(name, angle):
    return write("b.csv", f"frame,cx,cy,w,h,{name}\n1,5,5,8,4,0\n2,5,5,8,4,{angle}\n")


def test_a_rotation_is_refused():
    with pytest.raises(InputError, match=r"annotations\[0\]: `rotation` is '30.0'"):
        mtrisim.read_boxes(INPUTS / "rotated.json")
    for name, angle in (("angle", 0.3), ("Rotation (deg)", -90), ("theta_deg", "45°")):
        with pytest.raises(InputError, match=r"line 3: .* without a rotation"):
            mtrisim.read_boxes(table(name, angle))
    assert mtrisim.read_boxes(table("rotation", 360)).curve(1)["error"][0] == 0


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("cvat.xml", CVAT),
        ("voc/1.xml", CVAT),
        ("bdd.json", json.dumps([FRAME])),
        ("scalabel.json", json.dumps({"frames": [FRAME], "config": {}})),
        ("studio.json", json.dumps([TASK])),
        ("task.json", json.dumps(TASK)),
        ("lines.jsonl", f"{json.dumps(FRAME)}\n" * 2),
    ],
)
def test_another_format_is_answered_with_those_that_are_read(name, content):
    with pytest.raises(InputError, match=r"What is read: COCO.*MOTChallenge"):
        mtrisim.read_boxes(write(name, content).parts[0])
