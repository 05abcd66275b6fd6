"""Who causes the error, and who uses the resources."""

import re
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from mtrisim.errors import InputError, check_choice
from mtrisim.plots import data as rows_of
from mtrisim.plots.data import Data
from mtrisim.plots.style import finish, label_of, legend, panel, plain_look, styles, text
from mtrisim.results.result import Where

MOST_ROWS, MOST_PARTS = 8, 9


def error_share(
    data: Data,
    by: Literal["source", "task", "kind"] = "source",
    metric: str = "discounted_error",
    *,
    where: Where = None,
    ax: Axes | None = None,
) -> Axes:
    """Each source's or task's share of the error, from `by_task`. Small shares are summed.

    A "kind" is all the tasks of one name, whatever their source and copy number.
    """
    check_choice("by", by, ("source", "task", "kind"))
    rows = rows_of.totals(data, "by_task", where, ["source", "task", metric])
    frame = rows.frame
    if by == "kind":
        names = zip(frame["source"], frame["task"], strict=True)
        frame = frame.assign(
            kind=[re.sub(r"-\d+$", "", task[len(source) + 1 :]) for source, task in names]
        )
    sums = frame.groupby([by, "policy"], observed=True)[metric].sum().unstack()
    if not sums.abs().to_numpy().any():
        raise InputError(f"{metric} is 0 throughout, so there are no shares to show")
    ax = _stacks(ax, sums / sums.abs().sum(), rows.frame, is_ranked=True)
    return finish(ax, rows.frame, rows.title, f"share of the {label_of(metric)}", "policy")


def resource_use(data: Data, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """The share in use of each pool's channels and the busiest generators, from `by_resource`."""
    rows = rows_of.totals(data, "by_resource", where, ["resource", "kind", "use", "capacity"])
    frame = rows.frame.assign(share=rows.frame["use"] / rows.frame["capacity"].clip(lower=1))
    shares = frame.groupby(["kind", "resource", "policy"], observed=True)["share"].mean().unstack()
    kinds = shares.index.get_level_values(0).unique()
    shares = pd.concat([_with_rest(shares.loc[kind]) for kind in kinds])
    ax = _bars(ax, shares, frame)
    ax.set_xlim(0, max(1, shares.max(axis=None)))
    return finish(ax, frame, rows.title, "share of channels or generators in use", "pool or source")


def feature_use(data: Data, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """The share of each feature in what tasks with a choice sent, from `by_feature`."""
    rows = rows_of.totals(data, "by_feature", where, ["feature", "sent"])
    sent = rows.frame.groupby(["feature", "policy"], observed=True)["sent"].sum().unstack()
    shares = sent.loc[rows.frame["feature"].unique()] / sent.sum().clip(lower=1)
    ax = _stacks(ax, shares, rows.frame, is_ranked=len(shares) > MOST_PARTS)
    return finish(ax, rows.frame, rows.title, "share of the features sent", "policy")


def _ranked(shares: pd.DataFrame) -> pd.DataFrame:
    return shares.loc[shares.abs().mean(axis=1).sort_values(ascending=False, kind="stable").index]


def _with_rest(shares: pd.DataFrame) -> pd.DataFrame:
    if len(shares := _ranked(shares)) <= MOST_ROWS:
        return shares
    rest = shares.iloc[MOST_ROWS - 1 :]
    last = rest.mean().to_frame(f"{len(rest):,} others on average").T
    return pd.concat([shares.iloc[: MOST_ROWS - 1], last])


def _stacks(ax: Axes | None, shares: pd.DataFrame, frame: pd.DataFrame, is_ranked: bool) -> Axes:
    """A bar for each policy, in which negative shares go to the left."""
    policies = list(styles(frame))
    shares = (_ranked(shares) if is_ranked else shares)[policies].fillna(0)
    colours = [plain_look(number)["color"] for number in range(MOST_PARTS)]
    if len(shares) > MOST_PARTS:
        rest = shares.iloc[MOST_PARTS - 1 :]
        last = rest.sum().to_frame(f"{len(rest):,} others").T
        shares, colours[-1] = pd.concat([shares.iloc[: MOST_PARTS - 1], last]), "0.8"
    ax = panel(ax, max(2.7, 1.3 + 0.4 * len(policies)))
    ends, entries = np.zeros((2, len(policies))), []
    for name, parts, colour in zip(shares.index, shares.to_numpy(), colours, strict=False):
        place = (parts < 0).astype(int), np.arange(len(policies))
        bars = ax.barh(place[1], parts, 0.7, ends[place], color=colour, edgecolor="white")
        ends[place] += parts
        ink = "black" if np.dot(colors.to_rgb(colour), (0.3, 0.6, 0.1)) > 0.5 else "white"
        numbers = [f"{part:.0%}" * bool(abs(part) >= 0.07) for part in parts]
        ax.bar_label(bars, numbers, label_type="center", color=ink, fontsize="small")
        entries.append((bars, name))
    legend(ax, entries)
    ax.set_xlim(ends[1].min(), ends[0].max() or 1)
    return _labelled(ax, policies)


def _bars(ax: Axes | None, shares: pd.DataFrame, frame: pd.DataFrame) -> Axes:
    """Side by side, for shares that are of unlike wholes."""
    looks = styles(frame)
    ax = panel(ax, max(2.5, 1.3 + (0.1 + 0.1 * len(looks)) * len(shares)))
    height, entries = 0.8 / len(looks), []
    for number, (policy, style) in enumerate(looks.items()):
        places = np.arange(len(shares)) - 0.4 + height * (number + 0.5)
        bars = ax.barh(places, shares[policy], 0.85 * height, color=style["color"])
        entries.append((bars, policy))
    legend(ax, entries)
    return _labelled(ax, list(shares.index))


def _labelled(ax: Axes, names: list[str]) -> Axes:
    ax.set_yticks(range(len(names)), [text(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax
