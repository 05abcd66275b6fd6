"""Which part of a model's states is to blame when there are too many."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from mtrisim.tasks.answers import shown

DEEPEST, WIDEST, MOST_NAMED = 3, 20, 3


def growth(states: Sequence[Hashable]) -> str:
    """A sentence on the parts that still took new values in the later half of these states."""
    seen: defaultdict[str, dict[Any, int]] = defaultdict(dict)
    for number, state in enumerate(states):
        for path, value in _parts(state, "state", DEEPEST):
            seen[path].setdefault(value, number)
    paths = sorted(seen, key=lambda path: -len(seen[path]))
    growing = [path for path in paths if 2 * max(seen[path].values()) >= len(states)]
    if not growing:
        sizes = ", ".join(f"{path} takes {len(seen[path]):,}" for path in paths[:MOST_NAMED])
        return f"Its parts have too many values between them: {sizes}"
    said = []
    for path in growing[:MOST_NAMED]:
        *_, last = values = seen[path]
        said.append(f"{path} keeps growing ({len(values):,} values, the last {shown(last)})")
    if any(isinstance(value, float) for value in seen[growing[0]]):
        advice = "Floats drift apart by rounding: count in whole numbers, or round and cap them"
    else:
        advice = "Cap it, as in min(age + 1, 50)"
    return f"{'; '.join(said)}. {advice}"


def _parts(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, (int, float, str)):
        yield path, value
    elif depth and isinstance(value, tuple) and hasattr(value, "_fields"):
        for name, part in zip(value._fields, value, strict=True):
            yield from _parts(part, f"{path}.{name}", depth - 1)
    elif depth and isinstance(value, tuple):
        yield f"len({path})", len(value)
        for place, part in enumerate(value[:WIDEST]):
            yield from _parts(part, f"{path}[{place}]", depth - 1)
    elif depth and dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if field.compare:
                yield from _parts(getattr(value, field.name), f"{path}.{field.name}", depth - 1)
    elif isinstance(value, Hashable):
        yield path, value
