"""The data files that plug-ins read, as Python's audit events tell of them."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from mtrisim.scenario.plugins.neighbours import LIBRARIES, MACHINERY

Read = dict[str, str | None]
"""A digest for each file's name; None if it was looked for in vain."""

_CODE = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM = (*LIBRARIES, *MACHINERY, "/proc/", "/sys/", "/dev/", "/etc/")
_noticed = ContextVar[tuple[Read, set[str]] | None]("noticed", default=None)


@contextlib.contextmanager
def noticing(read: Read) -> Iterator[None]:
    """Add to `read` what this thread opens in the block, unless it also writes there."""
    _listen()
    token = _noticed.set((read, set()))
    try:
        yield
    finally:
        _noticed.reset(token)


def digest(name: str) -> str | None:
    """Of a file's content; None if it cannot be read."""
    token = _noticed.set(None)
    try:
        found = os.stat(name)
        state = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
        return _digest(os.path.abspath(name), state) if os.path.isfile(name) else None
    except (OSError, ValueError):
        return None
    finally:
        _noticed.reset(token)


def changed(read: Read) -> str | None:
    """A sentence about the first file whose content is another than was read."""
    for name, then in read.items():
        if digest(name) not in (then, None):
            return f"{name}, which a plug-in reads, has changed"
    return None


@functools.lru_cache(maxsize=4096)
def _digest(path: str, state: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or not (noticed := _noticed.get()):
        return
    # An exception here would be that of the plug-in's own call.
    with contextlib.suppress(OSError, TypeError, ValueError):
        (read, written), path = noticed, os.path.abspath(os.fsdecode(arguments[0]))
        if path.endswith(_CODE) or path.startswith(_SYSTEM) or "-packages" + os.sep in path:
            return
        # A name within the working folder holds for a copy of that folder too.
        name = os.path.relpath(path) if Path(path).is_relative_to(Path.cwd()) else path
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            written.add(name)
            read.pop(name, None)
        elif name not in read and name not in written:
            read[name] = digest(name)
