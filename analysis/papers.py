"""The gallery's figure: each paper's policies and ours, against the steady bound.

python analysis/papers.py FIGURE.png
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns

import mtrisim

PAPERS = Path(__file__).parents[1] / "scenarios/papers"


def long_run(scenario: mtrisim.Scenario, slots: int, engine: str) -> pd.Series:
    result = mtrisim.run(scenario.set(slots=slots), trace="none", engine=engine, progress=False)
    return result.runs.iloc[0]


def main(figure: str) -> None:
    warnings.simplefilter("ignore", mtrisim.MtrisimWarning)
    rows = []
    for path in sorted(PAPERS.glob("*.yaml")):
        scenario = mtrisim.load_scenario(path)
        for policy in scenario.points[0].policies:
            label = "mgf-stationary" if policy.label == "mgf" else policy.label
            try:
                run = long_run(scenario.with_policies([label]), 5_000_000, "compiled")
            except mtrisim.InputError:
                run = long_run(scenario.with_policies([label]), 200_000, "simpy")
            rows.append((path.stem, label, run.mean_error / run.steady_bound))
            print(f"{path.stem}, {label}: {run.mean_error:.3f}, bound {run.steady_bound:.3f}")
    names = list(dict.fromkeys(name for name, *_ in rows))
    _, grid = plt.subplots(
        -(-len(names) // 2), 2, figsize=(9, 9), sharex=True, layout="constrained"
    )
    for name, ax in zip(names, grid.flat, strict=False):
        labels, ratios = zip(*(row[1:] for row in rows if row[0] == name), strict=True)
        colours = ["#0072B2" if label.startswith("mgf") else "0.65" for label in labels]
        ax.bar_label(ax.barh(labels, ratios, 0.7, color=colours), fmt="%.2f", padding=3)
        ax.axvline(1, color="black", linewidth=0.8)
        ax.set(ylim=(2.5, -0.5), xlim=(0, 1.18 * max(row[2] for row in rows)))
        ax.set_title(name, loc="left", fontsize="medium")
    for ax in grid[-1]:
        ax.set_xlabel("mean error over the steady bound")
    sns.despine()
    plt.savefig(figure, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
