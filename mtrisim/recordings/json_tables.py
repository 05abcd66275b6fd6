"""A curve or a log in JSON, as a table."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from mtrisim.errors import InputError, MtrisimWarning, brief
from mtrisim.recordings.opening import opening
from mtrisim.tables import Table, TableFormat, read_table, read_text
from mtrisim.tables.cells import is_value
from mtrisim.tables.format import warn_of_unread

Columns = dict[str, list[Any]]
_SPACING = re.compile(r"start|first|offset|step|stride|min\W?_?age", re.IGNORECASE)


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, in which a key may stand twice."""


def read_table_or_json(path: Path, layout: TableFormat) -> Table:
    """Whichever a file holds. A table's title may stand in brackets, or be JSON."""
    start = re.sub(r"(?m)^\s*(```|//|#).*", "", opening(path))
    if not re.match(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?[\d.]+\S*\s*[,\]]))', start):
        return read_table(path, layout)
    try:
        table = _read_json(path, layout.encoding)
    except InputError as error:
        if path.suffix.lower().startswith(".json") or not str(error).endswith("Extra data"):
            raise
        return read_table(path, layout)
    warn_of_unread(path, "JSON", vars(layout) | {"encoding": None})
    return table


def _read_json(path: Path, encoding: str | None) -> Table:
    """Lists by name, a bare list, a mapping from age to error, or records or pairs.

    Records stand in a list, or one below the other.
    """
    text = read_text(path, encoding)
    joined, joints = re.subn(r"\}(?=[ \t]*\n\s*\{)", "},", text)
    if joints and text.lstrip().startswith("{"):
        text = f"[{joined}]"
    try:
        columns = _columns(json.loads(text, object_pairs_hook=_Pairs, parse_int=str), path)
    except json.JSONDecodeError as error:
        found = brief(error.doc[error.pos :].partition("\n")[0])
        raise InputError(f"{path}, line {error.lineno}: not JSON at {found}: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None
    if not columns:
        raise InputError(
            f"{path}: holds no list of errors, no mapping from age to error, and no records"
        )
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"{path}: the lists differ in length: {lengths}")
    cells = np.array([[_cell(item) for item in c] for c in columns.values()], StringDType()).T
    headers = [list(columns), [name.rpartition(".")[2] for name in columns]]
    is_bare = list(columns) == [str(number + 1) for number in range(len(columns))]
    entries = np.arange(len(cells)) + 1
    return Table(path, [] if is_bare else headers, cells, entries, "entry", ".", is_sparse=True)


def _columns(value: Any, path: Path) -> Columns:
    if not (isinstance(value, list) and value):
        return {}
    if isinstance(value, _Pairs):
        return _named(value, path)
    if all(isinstance(item, _Pairs) for item in value):
        records = [_flat(item, path) for item in value]
        names = dict.fromkeys(name for record in records for name in record)
        return {name: [record.get(name, "") for record in records] for name in names}
    if all(type(item) is list and len(item) == len(value[0]) for item in value):
        lists = value if len(value) <= 2 < len(value[0]) else zip(*value, strict=True)
        return {str(number): list(items) for number, items in enumerate(lists, 1)}
    return {"1": value}


def _named(pairs: _Pairs, path: Path) -> Columns:
    """The columns in an object. Single values beside them, such as a title, describe them."""
    if all(is_value(name) for name, _ in pairs):
        ages, values = map(list, zip(*pairs, strict=True))
        if all(isinstance(item, _Pairs) for item in values):
            return {"age": ages} | _columns(values, path)
        return {"age": ages, "error": values}
    items = unique(pairs, path)
    if isinstance(rows := items.get("data"), list) and items.keys() & {"schema", "columns"}:
        # pandas writes these with the orients table and split.
        if isinstance(names := items.get("columns"), list) and all(type(r) is list for r in rows):
            rows = [_Pairs(zip(map(_cell, names), row, strict=False)) for row in rows]
        return _columns(rows, path)
    for name, item in items.items():
        if _SPACING.search(name) and is_value(str(item)) and str(item) != "1":
            text = f"{path}: {name} is {item}, but is not read. Set `first` or `step`, or add ages."
            warnings.warn(text, MtrisimWarning, stacklevel=2)
    parts = {name: _columns(item, path) for name, item in items.items()}
    if len(parts := {name: part for name, part in parts.items() if part}) == 1:
        return next({name: p["1"]} if list(p) == ["1"] else p for name, p in parts.items())
    if all(list(part) == ["age", "error"] for part in parts.values()):
        indexes = [part["age"] for part in parts.values()]
        if indexes and indexes.count(indexes[0]) == len(indexes):
            # The keys are ages, unless they count rows from 0, as pandas writes them.
            is_index = indexes[0][0] == "0" or "age" in parts or "aoi" in parts
            keys = {"index" if is_index else "age": indexes[0]}
            return keys | {name: part["error"] for name, part in parts.items()}
    return {
        name if list(part) == ["1"] else f"{name}.{inner}": column
        for name, part in parts.items()
        for inner, column in part.items()
    }


def _flat(record: _Pairs, path: Path) -> dict[str, Any]:
    """With the keys of inner objects as dotted names."""
    found: dict[str, Any] = {}
    for name, item in unique(record, path).items():
        inner = _flat(item, path) if isinstance(item, _Pairs) else {"": item}
        found |= {f"{name}.{part}" if part else name: value for part, value in inner.items()}
    return found


def unique(pairs: list[tuple[str, Any]], path: Path) -> dict[str, Any]:
    """A JSON object as a mapping, if no key stands twice."""
    found: dict[str, Any] = {}
    for name, item in pairs:
        if name in found:
            raise InputError(f"{path}: the key {brief(name)} stands twice in one object")
        found[name] = item
    return found


def _cell(item: Any) -> str:
    text = item if isinstance(item, str) else json.dumps(item)
    return text.encode(errors="replace").decode()
