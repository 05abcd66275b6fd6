"""What a report says in words and tables."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mtrisim.arrays import Floats
from mtrisim.results.result import Result
from mtrisim.results.wording import label, percent, place

BUSY = 0.9
"""A resource binds from this share of its capacity in use, or of the slots with it full."""
DEAR = 0.25
"""It also binds from this share of what all capacity is worth, since losses hide its bookings."""
Table = dict[str, list[str]]
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
_LATEX |= {"[": "{[}", "*": "{*}"} | {letter: f"\\{letter}" for letter in "&%$#_{}"}


def by_point(result: Result) -> list[tuple[dict[str, Any], str]]:
    """Each point's swept values, with its best policy."""
    summary = result.summary(result.headline)
    groups = summary.groupby(result.swept or np.zeros(len(summary)), sort=False, observed=True)
    best = summary.loc[groups["mean"].idxmin()]
    points = best[result.swept].to_dict("records") or [{}]
    return list(zip(points, best["policy"], strict=True))


def standings(result: Result) -> Table:
    """The policies by their mean distance from the best at each point.

    Points with other policies make a ranking of their own.
    """
    summary = result.summary(result.headline)
    names = pd.Series([result._keys[places[0]].point for places in result._cells()])
    summary = summary[["policy", "mean", "gap"]].assign(point=names)
    met = summary.groupby("point", sort=False)["policy"].agg(frozenset)
    tables = []
    for policies in dict.fromkeys(met):
        points = [point for point, own in met.items() if own == policies]
        table = pd.DataFrame(_ranked(summary[names.isin(points)].copy(), len(met) > 1))
        if len(points) < len(met):
            more = f" and {len(points) - 1:,} more" * (len(points) > 1)
            table.insert(0, "points", place(result._params(points[0])) + more)
        tables.append(table)
    return pd.concat(tables).fillna("-").to_dict("list")


def _ranked(summary: pd.DataFrame, has_points: bool) -> Table:
    best = summary.groupby("point")["mean"].transform("min")
    behind = summary["mean"] - best
    summary["behind"] = behind / best.abs().where(best != 0, summary["mean"].abs().max() or 1)
    summary["wins"] = summary["behind"] < 1e-9
    groups = summary.groupby("policy", sort=False)
    totals = groups.agg(
        behind=("behind", "mean"), wins=("wins", "sum"), points=("wins", "size"),
        gap=("gap", "mean"), worst=("gap", "max"),
    ).sort_values("behind", kind="stable")  # fmt: skip
    table = {
        "rank": [f"{rank:.0f}" for rank in totals["behind"].round(9).rank(method="min")],
        "policy": list(totals.index),
        "above the best" + ", mean" * has_points: list(map(percent, totals["behind"])),
    }
    if has_points:
        table["best at"] = [f"{row.wins} of {row.points} points" for row in totals.itertuples()]
    if totals["gap"].notna().any():
        table["above the bound" + ", mean" * has_points] = list(map(percent, totals["gap"]))
        if has_points:
            table["above the bound, worst"] = list(map(percent, totals["worst"]))
    return table


def bottlenecks(result: Result, points: list[tuple[dict[str, Any], str]]) -> Table:
    """At each point, what could be asked for more, and is dear or busy under the best policy."""
    rows = []
    for point, policy in points:
        system, frame = result.system(point), result.by_resource(point)
        own = frame[frame["policy"] == policy]
        means = own.groupby("resource", sort=False)[["use", "full"]].mean()
        use, uses = means["use"] / np.maximum(system.capacity, 1), system.uses
        is_scarce = np.bincount(uses.resource, uses.amount, len(use)) > system.capacity
        prices = _prices(frame)
        worth = prices * system.capacity
        is_dear = worth > DEAR * worth.sum()
        binds = (((np.maximum(use, means["full"]) >= BUSY) | is_dear) & is_scarce).to_numpy()
        split = len(system.sources)
        names = [
            f"the pool {name}" if len(system.pools) > 1 else "the channels"
            for name in use.index[split:][binds[split:]]
        ]
        if len(sources := use.index[:split][binds[:split]]):
            names.append(
                f"the generators of {sources[0]}"
                + f" and {len(sources) - 1:,} more" * (len(sources) > 1)
            )
        rows.append(
            {name: label(value) for name, value in point.items()}
            | {"best policy": policy, "what binds": "; ".join(names) or "nothing"}
            | {"dearest": use.index[prices.argmax()] if worth.any() else "-"}
            | {"busiest pool": percent(use.iloc[split:].max())}
            | {"busiest generators": percent(use.iloc[:split].max())}
        )
    return pd.DataFrame(rows).to_dict("list")


def _prices(resources: pd.DataFrame) -> Floats:
    """Each resource's mean price under the first policy that has prices, or else zeros."""
    for _, own in resources.groupby("policy", sort=False, observed=True):
        if "price" in own and own["price"].notna().all():
            return own.groupby("resource", sort=False)["price"].mean().to_numpy()
    return np.zeros(resources["resource"].nunique())


def as_latex(table: Table, is_partial: bool) -> str:
    """A tabular for the booktabs package, with every cell as text."""

    def line(cells: Any) -> str:
        plain = (re.sub(r".", lambda found: _LATEX.get(found[0], found[0]), cell) for cell in cells)
        return " & ".join(plain) + r" \\"

    columns = "".join("l" if name in ("case", "policy") else "r" for name in table)
    warning = [rf"\multicolumn{{{len(table)}}}{{l}}{{PARTIAL study}} \\"] * is_partial
    body = [line(table), r"\midrule", *map(line, zip(*table.values(), strict=True))]
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *warning, *body, r"\bottomrule"]
    return "\n".join([r"% Needs \usepackage{booktabs}.", *lines, r"\end{tabular}", ""])
