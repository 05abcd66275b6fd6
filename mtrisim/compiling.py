"""How kernels are compiled, cached and run."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

thread_limit = ContextVar[int]("thread_limit", default=numba.config.NUMBA_NUM_THREADS)
"""How many threads the kernels of one run may use."""


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose failures, such as a full disk or a torn file, cost only time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(sig, target_context)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile `function` on first use, and cache it if there is anywhere to write.

    Kernels do without fast-math, so their results do not depend on the processor's vector width.
    Those that call each other must share a file: the cache misses changes in other files.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return cast(F, compiled)


@contextlib.contextmanager
def compile_time() -> Iterator[list[float]]:
    """On leaving, the yielded list holds the seconds spent compiling or loading kernels."""
    seconds: list[float] = []
    with event.install_timer("numba:compiler_lock", seconds.append):
        yield seconds


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None]) -> None:
        self.waiting = [announce]

    def on_start(self, started: Any) -> None:
        if self.waiting:
            self.waiting.pop()()

    def on_end(self, ended: Any) -> None:
        """Nothing is said at the end."""


@contextlib.contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if and when a kernel is not in the cache."""
    with event.install_listener("numba:compile", _Announcer(announce)):
        yield
