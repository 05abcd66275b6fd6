"""Values that differ between copies: `{uniform: [a, b]}`, `{choice: [...]}` and a plain list."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrisim.errors import InputError
from mtrisim.scenario.plugins.models import TASK_KEYS
from mtrisim.scenario.schema.keys import LIST_KEYS
from mtrisim.scenario.schema.values import Scope, shown
from mtrisim.scenario.text.places import Fault, Keys, locate
from mtrisim.streams import stream

WHOLE_KEYS = {
    "count", "generators", "task_copies", "channels", "initial_age", "compute_slots", "send_slots",
    "delay", "first", "step", "window", "epochs", "seed", "label", "buffer", "queue_size",
}  # fmt: skip
"""The keys whose `uniform` is over the whole numbers from one end to the other."""
LISTED = "listed"
"""The kind of a list that has a value for each copy."""

Pick = Callable[[Keys, str, list[Any]], Any]


def replaced(value: Any, keys: Keys, pick: Pick) -> Any:
    """A copy of `value` with what `pick(keys, kind, options)` gives in place of each draw or list.

    A link's `loss: {uniform: ...}` has a stream of its own, and the options of a user's model are
    the user's own business.
    """
    if isinstance(value, list):
        if not value or keys[-1] in LIST_KEYS or isinstance(keys[-1], int):
            return [replaced(item, (*keys, number), pick) for number, item in enumerate(value)]
        item = pick(keys, LISTED, value)
        return item if isinstance(item, list) else replaced(item, keys, pick)
    if isinstance(value, dict) and "model" in value and keys[-2:-1] == ("tasks",):
        own = (key for key in TASK_KEYS if key in value)
        return value | {key: replaced(value[key], (*keys, key), pick) for key in own}
    if not isinstance(value, dict) or value.keys() & {"model", "recording"} or keys[-1] == "where":
        return value
    for kind in ("uniform", "choice"):
        if value.keys() == {kind} and (keys[-1], kind) != ("loss", "uniform"):
            options = value[kind]
            size = len(options) if isinstance(options, list) else 0
            if not size or (kind == "uniform" and size != 2):
                wanted = "[lowest, highest]" if kind == "uniform" else "a list of values"
                raise Fault(f"must be {wanted}, not {shown(options)}", *keys, kind)
            return replaced(pick(keys, kind, options), keys, pick)
    return {key: replaced(item, (*keys, key), pick) for key, item in value.items()}


def most_options(value: Any, keys: Keys) -> int:
    """The most options of any draw or list in `value`; 0 if there is none."""
    sizes = [0]

    def count(keys: Keys, kind: str, options: list[Any]) -> Any:
        sizes.append(len(options))
        return options[0]

    replaced(value, keys, count)
    return max(sizes)


def nth(number: int) -> Pick:
    """Picks an end or an option without drawing, so that each can be checked."""
    return lambda keys, kind, options: options[min(number, len(options) - 1)]


class Draws:
    """Each key has a stream, from which sources draw in turn, so more change no earlier one.

    `listed` has what was drawn.
    """

    def __init__(self, seed: int) -> None:
        self._stream = functools.cache(lambda key: stream(seed, 0, f"draw {key}"))
        self._spelt = functools.cache(lambda keys: locate(None, keys, "")[2:])
        self.listed: dict[str, list[Any]] = {"source": [], "key": [], "value": []}

    def pick(self, source: str, scope: Scope, keys: Keys, kind: str, options: list[Any]) -> Any:
        """Draw one value for `source`."""
        rng: np.random.Generator = self._stream(self._spelt(keys))
        if kind == "choice":
            value = options[rng.integers(len(options))]
        else:
            try:
                value = _between(rng, [*map(scope.number, options)], keys[-1] in WHOLE_KEYS)
            except InputError as error:
                raise Fault.below(error, *keys, kind) from None
        self.note(source, keys, value)
        return value

    def note(self, source: str, keys: Keys, value: Any) -> None:
        """List what was drawn."""
        kept = value if isinstance(value, int | float) else str(getattr(value, "__name__", value))
        for column, entry in zip(
            self.listed.values(), (source, self._spelt(keys), kept), strict=True
        ):
            column.append(entry)


def _between(rng: np.random.Generator, ends: list[float], is_whole: bool) -> float:
    low, high = ends
    if low > high:
        raise InputError(f"must be [lowest, highest], not {ends}")
    return int(rng.integers(round(low), round(high) + 1)) if is_whole else rng.uniform(low, high)
