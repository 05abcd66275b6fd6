import subprocess
import sys

import pytest


@pytest.mark.parametrize("command", ["detect", "segment", "split"])
def test_without_the_extra_a_command_says_how_to_get_it(cli, monkeypatch, command):
    monkeypatch.delitem(sys.modules, "mtrisim.video", raising=False)
    monkeypatch.setitem(sys.modules, "av", None)
    assert 'pip install ".[video]"' in cli(command, "a.mp4", "--out", "t.csv", status=2).err


@pytest.mark.slow
def test_the_rest_imports_none_of_it():
    script = "import sys, mtrisim.cli; from mtrisim import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"av", "torch", "transformers", "trackers", "mtrisim.video"} & set(loaded)
