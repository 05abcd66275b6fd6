"""How ages and bursts of losses are distributed under each policy."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mtrisim.errors import InputError, check_choice
from mtrisim.plots import data as rows_of
from mtrisim.plots.data import Data, Rows
from mtrisim.plots.style import AGE_DECADES, Look, finish, label_of, legend, panel, scale, styles
from mtrisim.results.result import Where

MOST_POINTS = 2000
Age = Literal["age", "peak_age"]


def age_distribution(
    data: Data, of: Age = "age", *, where: Where = None, ax: Axes | None = None
) -> Axes:
    """The probability of each age, from the trace of tasks, or peak age, from that of packets."""
    rows = _ages(data, of, where)
    ax = _draw(panel(ax), rows.frame, of, lambda shares: shares)
    return finish(ax, rows.frame, rows.title, label_of(of), "probability")


def exceedance(
    data: Data,
    of: Age = "age",
    threshold: float | None = None,
    *,
    where: Where = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability that the age, or the peak age, exceeds each threshold; one may be marked."""

    def tail(shares: pd.Series) -> pd.Series:
        above = shares[::-1].cumsum()[::-1].shift(-1).dropna()
        return pd.concat([pd.Series({shares.index[0] - 1: 1.0}), above])

    rows = _ages(data, of, where)
    ax = _draw(panel(ax), rows.frame, of, tail, "steps-post")
    if threshold is not None:
        ax.axvline(threshold, color="black", linewidth=1)
    label = f"probability that the {of.replace('_', ' ')} is higher"
    return finish(ax, rows.frame, rows.title, "threshold (slots)", label)


def burst_lengths(data: Data, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """How many features of one task are lost in a row, from the packets' trace."""
    rows = rows_of.trace(data, "packets", where, ["task", "sampled", "outcome"])
    series = [name for name in ("policy", "replication", "task") if name in rows.frame]
    frame = rows.frame[rows.frame["outcome"] != "in_flight"]
    owner = frame.groupby(series, observed=True).ngroup().to_numpy()
    order = np.lexsort((frame["sampled"], owner))
    lost = (frame["outcome"] == "lost").to_numpy()[order]
    if not lost.any():
        raise InputError("no feature was lost, so there are no bursts to show")
    starts = lost & ~np.r_[False, lost[:-1] & (np.diff(owner[order]) == 0)]
    lengths = np.bincount(starts.cumsum()[lost] - 1)
    bursts = frame[["policy"]].iloc[order[starts]].assign(length=lengths)
    ax = _draw(panel(ax), bursts, "length", lambda shares: shares)
    return finish(ax, frame, rows.title, "features of a task lost in a row", "share of bursts")


def _ages(data: Data, of: str, where: Where) -> Rows:
    check_choice("of", of, ("age", "peak_age"))
    rows = rows_of.trace(data, "tasks" if of == "age" else "packets", where, [of])
    if rows.frame[of].isna().all():
        raise InputError("no feature was delivered, so there are no peak ages to show")
    return rows


def _draw(
    ax: Axes,
    frame: pd.DataFrame,
    column: str,
    shown: Callable[[pd.Series], pd.Series],
    drawstyle: str = "default",
) -> Axes:
    counts = frame.groupby(["policy", column], observed=True).size()
    entries, curves = [], []
    for policy, style in styles(frame).items():
        if policy in counts.index.get_level_values(0):
            curve = shown(counts[policy] / counts[policy].sum())
            if len(curve) > MOST_POINTS:
                curve = curve.iloc[
                    np.unique(np.geomspace(1, len(curve), MOST_POINTS).astype(int)) - 1
                ]
            elif drawstyle == "default" and np.ptp(curve.index) < MOST_POINTS:
                # No line may cross a value that never came up.
                curve = curve.reindex(np.arange(curve.index[0], curve.index[-1] + 1))
            marks: Look = {"markersize": 5, "markerfacecolor": "none"}
            every = None if len(curve) <= 25 or curve.hasnans else 0.08
            (line,) = ax.plot(
                curve.index, curve, drawstyle=drawstyle, markevery=every, **style, **marks
            )
            entries.append((line, policy))
            curves.append(curve)
    legend(ax, entries)
    together = pd.concat(curves)
    scale(ax, "x", together.index[together.index > 0], is_whole=True, span=AGE_DECADES)
    scale(ax, "y", together)
    return ax
