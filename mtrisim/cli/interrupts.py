"""Ctrl-C ends a command soon, whatever it is busy with.

Python raises KeyboardInterrupt only between two of its own steps, and a solver or a kernel may hold
its lock for minutes. So a small process, which runs this file, hears of the signal and keeps time.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

SECONDS_TO_TIDY, SECONDS_TO_LEAVE = 1.0, 0.5
_SHOW_CURSOR = "\x1b[?25h"

last_words = "Stopped."


def watch() -> None:
    """After Ctrl-C, end this process if it does not end by itself. A debugger turns this off."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        return
    with contextlib.suppress(OSError):
        timer = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(os.getpid())],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            bufsize=0, start_new_session=True,
        )  # fmt: skip
        assert timer.stdin
        os.set_blocking(timer.stdin.fileno(), False)
        signal.set_wakeup_fd(timer.stdin.fileno(), warn_on_full_buffer=False)
        threading.Thread(target=_leave_when_told, args=(timer,), daemon=True).start()
        sys.addaudithook(_give_way_to_a_debugger)


def _give_way_to_a_debugger(event: str, arguments: object) -> None:
    if event == "pdb.Pdb" and threading.current_thread() is threading.main_thread():
        signal.set_wakeup_fd(-1)


def _leave_when_told(timer: "subprocess.Popen[bytes]") -> None:
    if timer.stdout and timer.stdout.read(1):
        with contextlib.suppress(OSError):
            os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}\n{last_words}\n".encode(errors="replace"))
        os._exit(130)


def _keep_time(command: int) -> None:
    while (heard := os.read(0, 1)) != bytes([signal.SIGINT]):
        if not heard:
            return
    time.sleep(SECONDS_TO_TIDY)
    os.write(1, b"!")
    time.sleep(SECONDS_TO_LEAVE)
    if os.getppid() == command:
        os.kill(command, signal.SIGKILL)


if __name__ == "__main__":
    _keep_time(int(sys.argv[1]))
