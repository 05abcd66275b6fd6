"""Error curves in files."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import InputError, MtrisimWarning
from mtrisim.recordings.json_tables import read_table_or_json
from mtrisim.tables import Table, TableFormat

AGE_NAMES = ("age", "ages", "aoi", "aoi values", "age of information", "lag", "k", "delta")
ERROR_NAMES = ("error", "errors", "inference error", "mean error", "loss", "average loss", "mse")
_NOT_ERRORS = re.compile(r"std|var|sample|sigma|^sem?$|^n$", re.IGNORECASE)


def read_curve(
    path: str | os.PathLike[str],
    max_age: int,
    *,
    column: str | int | None = None,
    age_column: str | int | None = None,
    where: Mapping[Any, Any] | None = None,
    scale: float = 1.0,
    first: int = 1,
    step: int = 1,
    layout: TableFormat | None = None,
) -> Floats:
    """The errors at ages 1 to `max_age`, where age a reads the file's `first + (a - 1) * step`.

    The file has a column of ages and one of errors, or errors alone from age 1; `age_column`
    "none" says that it has no ages. Age 0 is ignored, and the last value holds on.
    """
    table = read_table_or_json(Path(path), layout or TableFormat()).where(where or {})
    errors = None if column is None else table.column(column)
    ages = _age_column(table, age_column, errors)
    if errors is None:
        errors = _error_column(table, ages)
    if ages is None:
        table, known = _by_position(table, errors, is_settled=age_column is not None)
    else:
        table, known = _by_age(table, ages)
    if table.unit_of(errors) == "%" and scale == 1:
        text = f"{table.path}: the errors stay in %. For shares, set `scale` to 0.01"
        warnings.warn(text, MtrisimWarning, stacklevel=2)
    _warn_beyond(table, int(known[-1]), first, step)
    wanted = np.minimum(first + step * np.arange(max_age), known[-1])
    rows = np.searchsorted(known, wanted)
    if (is_missing := known[rows] != wanted).any():
        at = int(is_missing.argmax())
        raise InputError(
            f"{table.place(rows[at])}: age {wanted[at]} is missing before age {known[rows[at]]}. "
            "Add it, or set `first` and `step` to read only the ages that the file has."
        )
    with np.errstate(over="ignore"):
        return scale * table.numbers(errors)[rows]


def _warn_beyond(table: Table, last: int, first: int, step: int) -> None:
    if first > last:
        problem = f"`first` is {first}, so every age takes the last error"
    elif step > 1 and first + step > last:
        problem = f"`first` is {first} and `step` is {step}, so age 2 already lies beyond it"
    else:
        return
    text = f"{table.path}: the file ends at age {last}, but {problem}"
    warnings.warn(text, MtrisimWarning, stacklevel=2)


def _age_column(table: Table, given: str | int | None, errors: int | None) -> int | None:
    if given is not None:
        return table.column_or_none(given)
    if (named := table.find(*AGE_NAMES)) is not None:
        return named
    others = [c for c in table.columns if c not in (errors, table.index) and table.holds_values(c)]
    if len(others) <= (errors is None):
        return None
    counting = [c for c in others if table.counts_up(c) and table.numbers(c).min() in (0, 1)]
    if len(counting) == 1 or counting[:1] == table.columns[:1]:
        return counting[0]
    if not counting and table.has_header and not _holds_whole_numbers(table, others[0]):
        return None
    if not (counting or table.has_header) and _holds_whole_numbers(table, table.columns[0]):
        return table.columns[0]
    raise InputError(
        f"{table.path}: it is unclear which column holds the ages. Set `age_column` to one of "
        f"{table.listed(others)}, or to none if the rows are ages 1, 2, 3 and on."
    )


def _holds_whole_numbers(table: Table, column: int) -> bool:
    return bool((table.numbers(column) % 1 == 0).all())


def _error_column(table: Table, ages: int | None) -> int:
    others = [column for column in table.columns if column not in (ages, table.index)]
    named = {table.find(name) for name in ERROR_NAMES} & set(others)
    numeric = [column for column in others if table.holds_values(column)]
    likely = [c for c in numeric if not _NOT_ERRORS.search(table.name(c))]
    candidates = sorted(c for c in named if c is not None) or likely or others
    if len(candidates) == 1 and (named or len(others) == 1 or likely):
        return candidates[0]
    if not candidates:
        raise InputError(f"{table.path}: there is no column of errors beside {table.listed()}")
    raise InputError(
        f"{table.path}: it is unclear which column holds the errors. "
        f"Set `column` to one of {table.listed(candidates)}."
    )


def _by_age(table: Table, column: int) -> tuple[Table, Ints]:
    ages = table.whole_numbers(column)
    if ages.min() < 0:
        raise table.fault(int(ages.argmin()), column, "is not an age: ages start at 1")
    if not ages.any():
        raise InputError(f"{table.path}: there is no row for age 1 or above")
    advice = "Keep one row for each age, or choose one curve with `where`."
    return table.rows(ages > 0).in_order(column, advice)


def _by_position(table: Table, errors: int, is_settled: bool) -> tuple[Table, Ints]:
    """Rows are ages 1, 2, 3 and on, in the order of the index if there is one."""
    if table.index is None or is_settled or not table.holds_values(table.index):
        table.warn_of_blanks()
        return table, np.arange(1, len(table) + 1)
    table, index = table.in_order(table.index, "Keep one row for each age.")
    if index[0] > 1 or not table.counts_up(0) or (index[0] == 0 and table.numbers(errors)[0] == 0):
        raise InputError(
            f"{table.path}: the unnamed first column, from {index[0]} to {index[-1]}, may hold "
            "ages or row numbers. Set `age_column` to 1 for ages, or to none for row numbers."
        )
    return table, np.arange(1, len(table) + 1)
