"""Tables for the terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mtrisim.results.result import Result

MOST_ROWS = 200


def print_table(
    header: Sequence[str], groups: Sequence[Sequence[Sequence[str]]], texts: Sequence[int] = ()
) -> None:
    """Rows in groups. The columns numbered in `texts` align left, and no cell is cut short."""
    from rich import box, console, table, text

    grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, title in enumerate(header):
        grid.add_column(text.Text(title), justify="left" if number in texts else "right")
    for number, rows in enumerate(groups):
        if number and len(rows) > 1:
            grid.add_row()
        for row in rows:
            grid.add_row(*map(text.Text, row))
    console.Console(width=10_000, highlight=False).print(grid, crop=False)


def number(value: float, digits: int = 6) -> str:
    """A number to so many digits, and a dash for none."""
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def print_comparison(result: "Result") -> None:
    """Each policy's error at each point, with its interval and its distance from the bound."""
    from mtrisim.results.wording import percent

    summary, ages = result.summary(), result.summary("mean_age")["mean"]
    columns = {name: [f"{value:.12g}" for value in summary[name]] for name in result.swept}
    columns["policy"] = list(summary["policy"])
    columns["discounted error"] = list(map(number, summary["mean"]))
    if (summary["runs"] > 1).any():
        halves = summary["high"] - summary["mean"]
        columns["95% CI"] = [f"± {half:.3g}" if half >= 0 else "-" for half in halves]
    if result.is_partial or summary["runs"].nunique() > 1:
        columns["runs"] = list(map(str, summary["runs"]))
    if summary["lower_bound"].notna().any():
        columns["lower bound"] = list(map(number, summary["lower_bound"]))
        columns["above bound"] = list(map(percent, summary["gap"]))
    for metric in ("mean_error", "realised_error") if "realised_error" in result.runs else ():
        columns[metric.replace("_", " ")] = [number(x, 4) for x in result.summary(metric)["mean"]]
    columns["mean age"] = [number(age, 4) for age in ages]
    groups: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for row in list(zip(*columns.values(), strict=True))[:MOST_ROWS]:
        groups.setdefault(row[: len(result.swept)], []).append(row)
    print(f"{result._title()}\n")
    print_table(list(columns), list(groups.values()), texts=[len(result.swept)])
    print()
    if len(summary) > MOST_ROWS:
        print(f"... and {len(summary) - MOST_ROWS:,} more rows.")
    for note in result._notes():
        print(note)
