"""The paper's subgradient method against the default solver: error against iterations and time."""

from pathlib import Path

import pandas as pd
import seaborn as sns
from sizes import size

import mtrisim

OUT = Path("results/solvers")
# As in the authors' code: the prices are found once, for the whole run.
LITERAL = {"solver": "subgradient", "fill": False, "horizon": 100, "replan_every": 100}
METHODS = {
    "default (iterations a slot)": ({}, [3, 5, 10, 25]),
    **{
        f"literal, step {step}": (LITERAL | {"step": step}, [10, 100, 1000, size(10_000, 2000)])
        for step in (0.1, 10, 1000)
    },
}
settings = {
    f"{method}, {count}": (method, count, options)
    for method, (options, counts) in METHODS.items()
    for count in counts
}
policies = [
    {"policy": "mgf", "label": label, "iterations": count, **options}
    for label, (_, count, options) in settings.items()
]
scenario = mtrisim.example("synthetic").set(r=5).with_policies(policies)
runs = mtrisim.run(scenario, OUT / "runs", jobs=1, trace="none").runs
runs[["method", "iterations"]] = pd.DataFrame([settings[label][:2] for label in runs["policy"]])
print(runs[["method", "iterations", "seconds", "discounted_error"]].to_string(index=False))

sns.set_theme(style="ticks", palette="colorblind")
grid = sns.relplot(
    runs.melt(["method", "discounted_error"], ["iterations", "seconds"], "cost"),
    x="value", y="discounted_error", hue="method", style="method", col="cost", kind="line",
    markers=True, height=3.4, facet_kws={"sharex": False},
)  # fmt: skip
grid.set(xscale="log").set_titles("").set_ylabels("discounted error")
for cost, ax in grid.axes_dict.items():
    ax.set_xlabel(cost)
    ax.axhline(runs["lower_bound"][0], color="black", linewidth=0.8)
grid.axes[0, 0].set_title("The thin line is the lower bound", loc="left")
grid.savefig(OUT / "solvers.png", dpi=150)
