"""Fingerprints of users' code and data, to tell whether a folder's runs came from the same."""

import dis
import functools
import hashlib
import inspect
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mtrisim.scenario.plugins.neighbours import LateImports
from mtrisim.scenario.plugins.user_code import SOURCE_DIGESTS, is_users

_BOOKKEEPING = {
    "__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__",
    "__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl",
}  # fmt: skip


class Fingerprints:
    """Code from a plug-in file counts by that file's source.

    Code in a scenario script or a notebook counts by its bytecode and the values that it refers
    to, so the lines around it may change, for example to add replications.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

    def __call__(self, value: Any) -> str:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if id(value) not in self._known:
            # Holding the value keeps its id in use, and the placeholder ends a circle.
            self._known[id(value)] = value, "itself"
            digest = hashlib.sha256()
            for part in self._parts(value):
                digest.update(part if isinstance(part, bytes) else self(part).encode() + b",")
            self._known[id(value)] = value, digest.hexdigest()[:20]
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if isinstance(value, dict):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        if isinstance(value, ModuleType):
            return [SOURCE_DIGESTS.get(value.__name__) or _source(value)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, FunctionType | type):
            return self._code(value)
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        try:
            return _data(value)
        except Exception:
            # What cannot be pickled, such as an open file, counts by its type alone.
            return [type(value)]

    def _code(self, value: FunctionType | type) -> list[Any]:
        module, name = sys.modules.get(value.__module__), value.__qualname__
        bound = [] if isinstance(value, type) else _bound_values(value)
        if value.__module__ in SOURCE_DIGESTS:
            return [name, SOURCE_DIGESTS[value.__module__], *bound]
        if module is not None and not is_users(module):
            is_ours = value.__module__.startswith("mtrisim.")
            return [name, None if is_ours else _source(module), *bound]
        if isinstance(value, type):
            members = {key: each for key, each in vars(value).items() if key not in _BOOKKEEPING}
            return [name, value.__bases__, members]
        used = sorted(names_used(value.__code__) & value.__globals__.keys())
        return [value.__code__, *bound, *(value.__globals__[each] for each in used), *_late(value)]


def _data(value: Any) -> list[Any]:
    if hasattr(value, "detach"):
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [value.shape, str(value.dtype), content]
    if hasattr(value, "iloc"):
        return [
            list(map(str, getattr(value, "columns", []))),
            np.asarray(value.index),
            np.asarray(value),
        ]
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if hasattr(part, "__next__") else part for part in reduced]


def _bound_values(function: FunctionType) -> list[Any]:
    cells = [cell for cell in function.__closure__ or () if "empty" not in repr(cell)[-8:]]
    return [function.__defaults__, function.__kwdefaults__, *(c.cell_contents for c in cells)]


def names_used(code: CodeType) -> set[str]:
    """The globals and attributes that some code names, also in its inner functions."""
    return set(code.co_names).union(*(names_used(c) for c in code.co_consts if inspect.iscode(c)))


def _late(function: FunctionType) -> list[str]:
    """A digest of the neighbours, if the function imports one."""
    imported = _imported(function.__code__)
    late = LateImports.serving(function) if imported else None
    return [late.digest()] if late and imported & late.files.keys() else []


def _imported(code: CodeType) -> set[str]:
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"}
    return own.union(*(_imported(c) for c in code.co_consts if inspect.iscode(c)))


def _source(module: ModuleType) -> bytes | str:
    file = vars(module).get("__file__") or ""
    is_source = file.endswith(".py") and Path(file).is_file()
    return Path(file).read_bytes() if is_source else module.__name__
