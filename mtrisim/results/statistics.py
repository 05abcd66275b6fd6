"""Confidence intervals over replications and over batches. All are Student's."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mtrisim.arrays import Floats
from mtrisim.errors import InputError, suggest
from mtrisim.results.folder import BATCHES

NOT_METRICS = ("policy", "replication", "relaxation")
BOUNDS = {"discounted_error": "lower_bound", "mean_error": "steady_bound"}
"""The column that bounds a metric."""


def interval(frame: pd.DataFrame, by: list[str], value: str, confidence: float) -> pd.DataFrame:
    """The `runs`, `mean`, `low` and `high` of a column in each group; no interval for one run."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
    groups = frame.groupby(by, sort=False, observed=True)[value]
    table = groups.agg(runs="count", mean="mean", spread="std").reset_index()
    quantile = stdtrit(np.maximum(table["runs"] - 1, 1), (1 + confidence) / 2)
    half = quantile * table.pop("spread") / np.sqrt(table["runs"])
    table["low"], table["high"] = table["mean"] - half, table["mean"] + half
    table.attrs = frame.attrs
    return table


def half_width(values: Floats) -> float:
    """Half of the 95% interval of their mean."""
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def relative_width(values: Floats) -> float:
    """Half of the 95% interval of their mean, as a share of that mean; 0 if they are all alike."""
    half = half_width(values)
    return float(half / abs(values.mean())) if values.mean() else math.inf if half else 0.0


def swept(runs: pd.DataFrame) -> list[str]:
    """The swept parameters: the columns before `policy`."""
    return list(runs.columns[: runs.columns.get_loc("policy")])


def summary(runs: pd.DataFrame, metric: str, confidence: float) -> pd.DataFrame:
    """Each policy's mean at each point, with the metric's bound and the gap to it if it has one.

    A single long run takes the interval of its `mean_error` from its batches.
    """
    by = [*swept(runs), "policy"]
    table = interval(runs, by, checked_metric(runs, metric), confidence)
    groups = runs.groupby(by, sort=False, observed=True)
    if metric == "mean_error" and "batch_stderr" in runs:
        half = (
            stdtrit(BATCHES - 1, (1 + confidence) / 2) * groups["batch_stderr"].first().to_numpy()
        )
        for end, sign in (("low", -1), ("high", 1)):
            table[end] = table[end].where(table["runs"] > 1, table["mean"] + sign * half)
    if (name := BOUNDS.get(metric)) in runs:
        bound = groups[name]
        table[name] = np.where(bound.nunique() > 1, bound.mean(), bound.first()).astype(float)
        above = table[["mean", "low", "high"]].sub(table[name], axis=0)
        if metric == "discounted_error":
            above = interval(runs.assign(mean=expected(runs) - runs[name]), by, "mean", confidence)
        for column, end in (("gap", "mean"), ("gap_low", "low"), ("gap_high", "high")):
            table[column] = above[end] / table[name].abs().replace(0, np.nan)
    return table


def expected(runs: pd.DataFrame) -> pd.Series:
    """Each run's `expected_error`, or its `discounted_error` if it is from before there was one."""
    return runs.get("expected_error", runs["discounted_error"]).fillna(runs["discounted_error"])


def paired(runs: pd.DataFrame, baseline: str, metric: str, confidence: float) -> pd.DataFrame:
    """Each other policy's metric minus the baseline's, replication by replication."""
    policies, params = list(runs["policy"].unique()), swept(runs)
    if baseline not in policies:
        raise InputError(f"no run has the policy {baseline!r}. {suggest(baseline, policies)}")
    keys, is_base = [*params, "replication"], runs["policy"] == baseline
    base = runs.loc[is_base, [*keys, checked_metric(runs, metric)]].rename(columns={metric: "mean"})
    both = runs[~is_base].merge(base, on=keys)
    both["baseline"], both["mean"] = baseline, both[metric] - both["mean"]
    both.attrs = runs.attrs
    return interval(both, [*params, "policy", "baseline"], "mean", confidence)


def checked_metric(runs: pd.DataFrame, metric: str) -> str:
    """`metric`, if it is one."""
    metrics = [name for name in runs.columns if name not in (*swept(runs), *NOT_METRICS)]
    if metric not in metrics:
        raise InputError(f"there is no metric {metric!r}. {suggest(metric, metrics)}")
    return metric
