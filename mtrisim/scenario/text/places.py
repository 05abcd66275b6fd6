"""Plain data that remembers where it was written, so that errors can point there."""

import functools
import re
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtrisim.errors import InputError
from mtrisim.scenario import limits

Keys = tuple[str | int, ...]


class PlacedDict(dict[Any, Any]):
    """`places[key]` is the file and line of that key.

    `spare` has the parameters that were meant for values which have since been replaced.
    `by_hand` has the keys and parameters that were set on top of a finished scenario.
    `all_cases` has the `cases` from before some were chosen.
    """

    spare = by_hand = frozenset[str]()
    all_cases: "PlacedDict | None" = None

    def __init__(self) -> None:
        super().__init__()
        self.places: dict[Any, str] = {}

    def put(self, key: Any, value: Any, place: str) -> None:
        """Set a key and its place."""
        self[key], self.places[key] = value, place

    def part(self, key: str) -> "PlacedDict":
        """The mapping under `key`; an empty one if there is none."""
        return self[key] if isinstance(self.get(key), PlacedDict) else PlacedDict()

    def without(self, keys: Container[Any]) -> "PlacedDict":
        """A copy that lacks `keys`."""
        result = PlacedDict()
        for key, value in self.items():
            if key not in keys:
                result.put(key, value, self.places[key])
        return result

    def merged(self, other: "PlacedDict") -> "PlacedDict":
        """A copy in which `other`'s keys win."""
        result = PlacedDict()
        result.update(self | other)
        result.places, result.spare = self.places | other.places, self.spare | other.spare
        result.by_hand = self.by_hand | other.by_hand
        result.all_cases = other.all_cases if "cases" in other else self.all_cases
        return result


class PlacedList(list[Any]):
    """`places[index]` is the file and line of that item."""

    def __init__(self, items: Iterable[Any] = ()) -> None:
        super().__init__(items)
        self.places: dict[Any, str] = {}


class Text(str):
    """A string, with the folder that it is relative to if it turns out to name a file."""

    folder = Path()

    @classmethod
    def within(cls, folder: Path, value: str) -> "Text":
        """`value` as written in a file of `folder`."""
        text = cls(value)
        text.folder = folder
        return text


class Whole(int):
    """A number that remembers how it was `written`, in case it turns out to be a name: 007."""

    written: str


class Real(float):
    """The same for 1.10."""

    written: str


def spelt(number: float, text: str) -> float:
    """`number`, which remembers `text` if that is not its usual spelling."""
    if str(number) == text:
        return number
    kept = Whole(number) if isinstance(number, int) else Real(number)
    kept.written = text
    return kept


def words_in(value: Any) -> frozenset[str]:
    """All that could be a parameter's name, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return frozenset().union(*map(words_in, value))
    return frozenset(re.findall(r"[^\W\d]\w*", value) if isinstance(value, str) else ())


def whole_text(text: str) -> str:
    """`text` with each pair of surrogates, as JSON escapes an emoji, as the one letter it is."""
    try:
        return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise InputError(f"{text!a} has half of an escaped character") from None


class Fault(InputError):
    """Bad input at `keys` below the value that is being checked."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys

    @classmethod
    def below(cls, error: InputError, *keys: str | int) -> "Fault":
        """`error`, as seen from further up."""
        return cls(str(error), *keys, *(error.keys if isinstance(error, Fault) else ()))


_shared_text = functools.lru_cache(1024)(Text.within)


def placed(value: Any, origin: str, folder: Path, depth: int = 0) -> Any:
    """A copy of data from Python, in the form that reading a file gives."""
    if depth > limits.NESTING:
        raise InputError(f"{origin}: nested deeper than the limit of {limits.NESTING} levels")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Text | PlacedList):
        return value
    if isinstance(value, str | Path):
        return _shared_text(folder, str(value))
    if isinstance(value, Mapping):
        mapping = PlacedDict()
        for key, item in value.items():
            mapping.put(key, placed(item, origin, folder, depth + 1), origin)
        return mapping
    if isinstance(value, list | tuple | range):
        return [placed(item, origin, folder, depth + 1) for item in value]
    return value.tolist() if hasattr(value, "tolist") and hasattr(value, "dtype") else value


def locate(data: Any, keys: Keys, origin: str) -> str:
    """The file, line and key path of `keys` within `data`, as the start of a message."""
    path = ""
    for key in keys:
        if isinstance(key, int) and not isinstance(data, dict):
            path += f"[{key}]"
            child = data[key] if isinstance(data, list) and key < len(data) else None
        else:
            path += f".{key}" if path else str(key)
            child = data.get(key) if isinstance(data, dict) else None
        origin, data = getattr(data, "places", {}).get(key, origin), child
    return f"{origin}: {path}" if path else origin
