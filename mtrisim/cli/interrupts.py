"""Ctrl-C ends a command soon, whatever it is busy with.

Python raises KeyboardInterrupt only between two of its own steps, and a solver may hold the GIL for
minutes. So a small process, which runs this file, hears of the signal and keeps time, and the way
out runs no Python.
"""

import contextlib
import ctypes
import os
import select
import signal
import subprocess
import sys
import threading
import time

SECONDS_TO_TIDY, SECONDS_TO_LEAVE = 1.2, 0.5
_SHOW_CURSOR = b"\x1b[?25h"


def watch() -> None:
    """After Ctrl-C, end this process if it does not end by itself. A debugger turns this off."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        return
    with contextlib.suppress(OSError):
        timer = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(os.getpid())],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True,
        )  # fmt: skip
        assert timer.stdin
        os.set_blocking(timer.stdin.fileno(), False)
        signal.set_wakeup_fd(timer.stdin.fileno(), warn_on_full_buffer=False)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGVTALRM])
        threading.Thread(target=_leave_when_told, args=(timer,), daemon=True).start()
        sys.addaudithook(_give_way_to_a_debugger)


def _give_way_to_a_debugger(event: str, arguments: object) -> None:
    if event == "pdb.Pdb" and threading.current_thread() is threading.main_thread():
        signal.set_wakeup_fd(-1)


def _leave_when_told(timer: object) -> None:
    """Keep the timer's pipe open, and wait in C.

    The timer's signal ends this thread, and the destructor of its one key is then `_exit(130)`.
    """
    signal.pthread_sigmask(signal.SIG_SETMASK, signal.valid_signals() - {signal.SIGVTALRM})
    libc, key = ctypes.CDLL(None), ctypes.c_ulong()
    libc.pthread_key_create(ctypes.byref(key), libc["_exit"])
    libc.pthread_setspecific(key, ctypes.c_void_p(130))
    libc.signal(signal.SIGVTALRM, libc.pthread_exit)
    while True:
        libc.pause()


def _has_ended(command: int, seconds: float) -> bool:
    due = time.monotonic() + seconds
    while select.select([0], [], [], max(due - time.monotonic(), 0))[0]:
        if not os.read(0, 100):
            return True
    return os.getppid() != command


def _keep_time(command: int) -> None:
    while (heard := os.read(0, 1)) != bytes([signal.SIGINT]):
        if not heard:
            return
    if not _has_ended(command, SECONDS_TO_TIDY):
        os.kill(command, signal.SIGVTALRM)
        os.write(2, _SHOW_CURSOR * os.isatty(2) + b"\nStopped. Any finished runs are kept.\n")
        if not _has_ended(command, SECONDS_TO_LEAVE):
            os.kill(command, signal.SIGKILL)


if __name__ == "__main__":
    with contextlib.suppress(OSError):
        _keep_time(int(sys.argv[1]))
