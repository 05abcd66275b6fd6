import os
import signal
import subprocess
import sys

import pytest
from helpers import BASE, write

SCRIPT = f"""
import ctypes
def stuck(view):
    print("stuck", flush=True)
    %s
scenario = {BASE} | {{"sources": [{{"tasks": [{{"error": 1}}]}}], "policies": [stuck]}}
"""
SWALLOWING = (
    "while True:\n        try: ctypes.CDLL(None).pause()\n        except BaseException: pass"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "work", [SWALLOWING, "sum(range(10**15))"], ids=["it is swallowed", "C holds the GIL"]
)
def test_ctrl_c_ends_work_that_would_never_notice_it(work):
    write("s.py", SCRIPT % work)
    with subprocess.Popen(
        [sys.executable, "-m", "mtrisim", "run", "s.py", "--out", "out"],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:  # fmt: skip
        try:
            assert process.stdout.readline() == "stuck\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Stopped" in said and "Traceback" not in said
    assert os.path.exists("out/PARTIAL.txt")
