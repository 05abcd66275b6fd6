"""How figures are put into words, the same in the terminal and in the report."""

import math

import pandas as pd

from mtrisim.results.doubts import doubts
from mtrisim.results.folder import Params
from mtrisim.results.result import Result
from mtrisim.results.statistics import BOUNDS


def percent(share: float) -> str:
    """A share as a percentage, with fewer decimals as it grows, and a dash for none."""
    if math.isnan(share):
        return "-"
    decimals = 2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0
    return f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%"


def number(value: float, digits: int = 6) -> str:
    """A number to so many digits, and a dash for none."""
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def label(value: float | str) -> str:
    """A swept value."""
    return value if isinstance(value, str) else f"{value:.12g}"


def place(params: Params) -> str:
    """A point's swept values."""
    return ", ".join(f"{name}={label(value)}" for name, value in params.items())


def comparison(result: Result) -> dict[str, list[str]]:
    """Each policy's error at each point, its interval and its distance from the bound."""
    summary, ages = result.summary(result.headline), result.summary("mean_age")["mean"]
    columns = {name: list(map(label, summary[name])) for name in result.swept}
    columns["policy"] = list(summary["policy"])
    columns[result.headline.replace("_", " ")] = list(map(number, summary["mean"]))
    if summary["high"].notna().any():
        halves = summary["high"] - summary["mean"]
        columns["95% CI"] = [
            f"± {half:.3g}" + " (untrusted)" * bool(reason) if half >= 0 else "-"
            for half, (_, reason) in zip(halves, doubts(result), strict=True)
        ]
    if (
        result.is_partial
        or summary["runs"].nunique() > 1
        or any("precision" in e for e in result._points.values())
    ):
        columns["runs"] = list(map(str, summary["runs"]))
    if summary[bound := BOUNDS[result.headline]].notna().any():
        columns[bound.replace("_", " ")] = list(map(number, summary[bound]))
        halves = (summary["gap_high"] - summary["gap"]).where(lambda half: half >= 5e-5)
        columns["above bound"] = [
            percent(gap) + f" ± {percent(half)}" * (half > 0)
            for gap, half in zip(summary["gap"], halves, strict=True)
        ]
    for metric in ("mean_error", "realised_error") if "realised_error" in result.runs else ():
        means = [number(mean, 4) for mean in result.summary(metric)["mean"]]
        columns.setdefault(metric.replace("_", " "), means)
    columns["mean age"] = [number(age, 4) for age in ages]
    stocks = [
        name
        for name in ("mean_wait", "dropped")
        if result.runs.get(name, pd.Series()).fillna(0).any()
    ]
    for metric in (*stocks, *result._own):
        columns.setdefault(
            metric if metric in result._own else metric.replace("_", " "),
            [number(x, 4) for x in result.summary(metric)["mean"]],
        )
    return columns
