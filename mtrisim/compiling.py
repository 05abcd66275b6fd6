"""How kernels are compiled and run."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from mtrisim.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

thread_limit = ContextVar[int]("thread_limit", default=numba.config.NUMBA_NUM_THREADS)
"""How many threads the kernels of one run may use."""

index: Any = np.uint64
"""In a hot loop, an index without a sign spares the check for a negative one."""


def _compiled(function: F, **options: bool) -> F:
    """Kernels do without fast-math, so that results do not depend on the vector width."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile `function` on first use, and cache it if there is anywhere to write."""
    return _compiled(function)


def lean(function: F) -> F:
    """A kernel that makes no array. It counts no references, so it compiles and runs faster."""
    return _compiled(function, _nrt=False)


def inlined(function: F) -> F:
    """A lean kernel that becomes part of the kernels that call it. Python must not call it."""
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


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
