"""Random generators that plug-ins keep for themselves, and whether a run draws on them."""

import contextlib
import gc
import pickle
import random
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mtrisim.scenario.plugins.user_code import is_users
from mtrisim.study.identity import names_used

MOST_OBJECTS = 5000
"""Of one plug-in, nearest first."""
_ADVICE = (
    "so replications may repeat each other, and change with the number of jobs. "
    "Draw on view.rng, or on the stream that the plug-in is handed."
)


@contextlib.contextmanager
def watching(plug_ins: list[tuple[str, Any]]) -> Iterator[list[str]]:
    """On leaving, the yielded list has a warning for each of these whose generator has moved."""
    shared = np.random.get_bit_generator()  # type: ignore[attr-defined]
    found = {id(shared): (shared, "a plug-in draws on np.random")} if plug_ins else {}
    for name, plug_in in plug_ins:
        for each in _generators(plug_in):
            found.setdefault(id(each), (each, f"{name} draws on a random generator of its own"))
    before, said = [_state(each) for each, _ in found.values()], list[str]()
    yield said
    for (each, fault), state in zip(found.values(), before, strict=True):
        if _state(each) != state:
            said.append(f"{fault}, {_ADVICE}")


def _state(generator: Any) -> bytes:
    is_pythons = isinstance(generator, random.Random)
    return pickle.dumps(generator.getstate() if is_pythons else generator.state)


def _generators(plug_in: Any) -> Iterator[Any]:
    """Those that its data and its code lead to. Libraries' code is not followed."""
    home, waiting, seen = getattr(plug_in, "__module__", ""), [plug_in], {id(plug_in)}
    for value in waiting:
        if issubclass(type(value), np.random.BitGenerator) or type(value) is random.Random:
            yield value
        for part in _parts(value, home)[: MOST_OBJECTS - len(waiting)]:
            if id(part) not in seen and type(part) not in (int, float, str):
                seen.add(id(part))
                waiting.append(part)


def _parts(value: Any, home: str) -> list[Any]:
    if value is random:
        return [random.seed]
    if isinstance(value, ModuleType):
        names = vars(value) if is_users(value) else {}
        return [part for name, part in names.items() if not name.startswith("__")]
    if not isinstance(value, FunctionType | type):
        return gc.get_referents(value)
    module = sys.modules.get(name := str(value.__module__))
    if name.startswith("mtrisim.") or not (module is None or is_users(module) or name == home):
        return []
    if isinstance(value, type):
        return [*vars(value).values(), *value.__bases__]
    used = map(value.__globals__.get, names_used(value.__code__))
    return [value.__defaults__, value.__kwdefaults__, value.__closure__, *used]
