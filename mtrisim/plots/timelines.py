"""One run over time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mtrisim.errors import InputError
from mtrisim.plots import data as rows_of
from mtrisim.plots.data import Data
from mtrisim.plots.style import (
    AGE_DECADES,
    Look,
    finish,
    label_of,
    legend,
    panel,
    plain_look,
    scale,
    text,
    whole_ticks,
)
from mtrisim.results.result import Result, Where

MOST_SLOTS = 600
"""Longer spans are averaged over so many bins."""
MOST_ROWS, MOST_LABELS, MOST_PRICES = 150, 30, 5
Window = tuple[int, int] | None


def age_trace(
    data: Data,
    tasks: str | Iterable[str] | None = None,
    *,
    packets: pd.DataFrame | None = None,
    where: Where = None,
    window: Window = None,
    ax: Axes | None = None,
) -> Axes:
    """The age of a few tasks, with a dot for each delivery and a cross for each feature lost.

    With a frame as `data`, the marks need the frame of `packets` too. Over more than 600 slots,
    it shows means and ranges in place of single slots.
    """
    columns = ["slot", "task", "age", "error"]
    rows = rows_of.trace(data, "tasks", where, columns, one_run=True, window=window)
    names = rows_of.chosen_tasks(rows.frame, tasks, 3)
    frame, ax = rows.frame[rows.frame["task"].isin(names)], panel(ax)
    is_binned = np.ptp(frame["slot"]) >= MOST_SLOTS
    if isinstance(data, Result) and not is_binned:
        packets = data.trace("packets", rows.fixed)
    elif packets is not None:
        packets = rows_of.narrowed(packets, rows.fixed).frame
    entries: list[tuple[Any, object]] = []
    marks = {}
    for number, name in enumerate(names):
        ages, look = frame[frame["task"] == name].set_index("slot")["age"], plain_look(number)
        entries.append((_series(ax, ages, look), name))
        if packets is not None and not is_binned:
            own = packets[packets["task"] == name]
            for outcome, time, marker in (("delivered", "arrived", "o"), ("lost", "sampled", "x")):
                at = ages[ages.index.isin(own.loc[own["outcome"] == outcome, time])]
                if len(at):
                    ax.plot(at.index, at, marker, color=look["color"], ms=4 + 3 * (marker == "x"))
                    marks[outcome] = Line2D([], [], marker=marker, linestyle="", color="black")
    legend(ax, entries + [(mark, outcome) for outcome, mark in marks.items()])
    scale(ax, "y", frame["age"], is_whole=True, span=AGE_DECADES)
    whole_ticks(ax.xaxis)
    return finish(ax, frame, rows.title, "slot", label_of("age"))


def schedule(
    data: Data, *, where: Where = None, window: Window = None, ax: Axes | None = None
) -> Axes:
    """Which task is scheduled in which slot. Many tasks or slots share a cell, by their mean."""
    columns = ["slot", "task", "scheduled"]
    rows = rows_of.trace(data, "tasks", where, columns, one_run=True, window=window)
    tasks = rows.frame["task"].astype("category").cat.remove_unused_categories()
    slots, names = rows.frame["slot"].to_numpy(), tasks.cat.categories
    first, span = slots.min(), np.ptp(slots) + 1
    wide, high = -(-span // (MOST_SLOTS // 2)), -(-len(names) // MOST_ROWS)
    shape = -(-len(names) // high), -(-span // wide)
    cells = tasks.cat.codes.to_numpy(np.int64) // high * shape[1] + (slots - first) // wide
    sent, all_ = (np.bincount(cells, w, np.prod(shape)) for w in (rows.frame["scheduled"], None))
    shares = (sent / np.maximum(all_, 1)).reshape(shape)
    ax = panel(ax, float(np.clip(1.5 + 0.2 * len(names), 2.5, 5.5)))
    extent = (first - 0.5, first + shape[1] * wide - 0.5, shape[0] * high - 0.5, -0.5)
    image = ax.imshow(
        shares, cmap="Greys", vmin=0, vmax=shares.max() or 1, extent=extent, aspect="auto",
        interpolation="nearest",
    )  # fmt: skip
    if wide * high > 1:
        ax.figure.colorbar(image, ax=ax, label="share scheduled")
    places = range(
        0, len(names), -(-len(names) // (MOST_LABELS if len(names) <= MOST_LABELS else 20))
    )
    ax.set_yticks(places, [text(names[place]) for place in places], fontsize="x-small")
    whole_ticks(ax.xaxis)
    return finish(ax, rows.frame, rows.title, "slot", "task")


def prices(
    data: Data, *, where: Where = None, window: Window = None, ax: Axes | None = None
) -> Axes:
    """The prices of the dearest resources, under a policy that has prices."""
    columns = ["slot", "resource", "price"]
    rows = rows_of.trace(data, "resources", where, columns, one_run=True, window=window)
    means = rows.frame.groupby("resource", observed=True)["price"].mean().dropna()
    if not len(means):
        raise InputError(f"there are no prices under {rows.title}; choose a policy such as mgf")
    dearest = means.nlargest(max(1, min(MOST_PRICES, (means > 0).sum()))).index
    ax, entries = panel(ax), []
    for number, name in enumerate(dearest):
        own = rows.frame[rows.frame["resource"] == name].set_index("slot")["price"]
        entries.append((_series(ax, own, plain_look(number)), name))
    legend(ax, entries)
    whole_ticks(ax.xaxis)
    return finish(ax, rows.frame, rows.title, "slot", "price (error per unit and slot)")


def _series(ax: Axes, values: pd.Series, look: Look) -> Line2D:
    line: Look = look | {"marker": "." if len(values) == 1 else "", "linewidth": 1.2}
    slots = values.index
    if (wide := -(-(np.ptp(slots) + 1) // MOST_SLOTS)) == 1:
        return ax.plot(slots, values, **line)[0]
    bins = values.groupby(slots // wide * wide).agg(["mean", "min", "max"])
    ax.fill_between(bins.index, bins["min"], bins["max"], color=look["color"], alpha=0.15, lw=0)
    return ax.plot(bins.index, bins["mean"], **line)[0]
