"""Whether a loss log is read by a column of outcomes, or by the gaps in its counter."""

from collections.abc import Callable

import numpy as np

from mtrisim.arrays import Bools
from mtrisim.errors import InputError
from mtrisim.recordings import log_columns as columns
from mtrisim.tables import Table
from mtrisim.tables.cells import tidy


def outcome_column(
    table: Table, named: int | None, guess: int | None, by_gaps: Callable[[int], Bools]
) -> int | None:
    """The column of outcomes, unless the counter tells more; a refusal if they disagree.

    The counter is `named` as one, or a `guess`. `by_gaps` reads the log by a counter.
    """
    counter = guess if named is None else named
    has_gaps = counter is not None and skips(table, counter)
    if (column := _candidate(table, named, counter, has_gaps)) is None:
        return None
    is_plain, varies = columns.is_plainly_named(table, column), columns.varies(table, column)
    is_alone = len(table.columns) == 1 + (table.index is not None)
    if not (varies or is_plain or is_alone):
        return None
    if has_gaps and columns.outcomes(table, column)[0].all():
        return None
    is_flag = not is_plain and table.holds_values(column)
    if has_gaps and is_flag and named is not None:
        return None
    columns.refuse_counts(table, column)
    if counter is None:
        return column
    if named is None:
        is_disputed = has_gaps and is_flag and table.has_header
    else:
        is_disputed = has_gaps or (is_flag and columns.may_be_flag(table, column, named))
    if not is_disputed:
        return column
    name, first = table.name(column), 1 - columns.outcomes(table, column)[0].mean()
    rates = (
        f"the loss rate is {first:.4g} by column {name}, but {1 - by_gaps(counter).mean():.4g} by "
        f"the gaps in column {table.name(counter)}. For the first, set `column` to {name}"
        f"{' and `order_by` to none' * has_gaps}; for the second, set `column` to none."
    )
    if not has_gaps:
        raise InputError(f"{table.path}: {rates}")
    row = int(np.abs(np.diff(table.numbers(counter))).argmax())
    raise table.fault(row + 1, counter, f"follows {table.cells[row, counter]}, so {rates}")


def _candidate(table: Table, named: int | None, counter: int | None, has_gaps: bool) -> int | None:
    """A column named for outcomes; or the only one that holds any, unless a counter has gaps."""
    found = [c for c in columns.outcome_columns(table) if c != named]
    has_gaps = has_gaps and named is not None
    usual = table.find(*columns.RECEIVED_NAMES, *columns.LOST_NAMES)
    telling = [c for c in found if columns.is_named_for_outcomes(table, c)]
    varying = [c for c in found if columns.varies(table, c)]
    if usual in found and usual not in varying and set(telling) & set(varying):
        telling = [c for c in telling if c in varying]
    elif usual not in (None, named) and (usual in found or not has_gaps):
        telling = [c for c in table.columns if c == usual]
    if len(telling) == 1 and (telling[0] in varying or columns.is_plainly_named(table, telling[0])):
        return telling[0]
    if has_gaps:
        return next((c for c in varying if tidy(table.cells[0, c]) in columns.EVENTS), None)
    others = [c for c in table.columns if c not in (table.index, named)]
    if len(others) > 1:
        found = [c for c in varying if c != table.find(*columns.LINK_NAMES)]
        found = [c for c in found if not table.counts_up(c)]
    elif counter is None:
        found = [c for c in others if c in found or table.holds_values(c)]
    if len(found) > 1:
        raise InputError(
            f"{table.path}: it is unclear which column says what was received. Set `column` to one "
            f"of {table.listed(found)}, or to none if only received packets have a row."
        )
    return found[0] if found else None


def skips(table: Table, counter: int) -> bool:
    """Whether numbers are skipped, other than by a return to 0."""
    if counter == table.find(*columns.TIME_NAMES):
        return False
    numbers = table.numbers(counter)
    steps = np.diff(np.sort(numbers))
    usual = steps[steps > 0].min(initial=np.inf)
    return bool((steps > usual).any() and numbers[1:][np.diff(numbers) != usual].any())
