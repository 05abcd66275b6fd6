"""Theorem 1: MGF's distance from the bound as tasks, generators and channels all grow r-fold."""

from pathlib import Path

import numpy as np
import seaborn as sns
from sizes import size

import mtrisim

OUT = Path("results/theorem")
SOURCES, DISCOUNT = 3, 0.9
CURVES = ["10 * log(age)", "exp(0.25 * age)", "age"]
SCENARIO = mtrisim.Scenario(
    slots=60,
    discount=DISCOUNT,
    max_age=12,
    channels="2 * r",
    sweep={"r": [1, 2, 4, 8, 16, 32, 64]},
    params={"p": 0},
    sources=[
        {
            "generators": "r",
            "weight": weight,
            "task_copies": "r",
            "link": {"loss": "p"},
            "tasks": [{"error": curve} for curve in CURVES],
        }
        for weight in np.geomspace(1, 0.25, SOURCES)
    ],
    policies=["mgf"],
)


def guarantee(system: mtrisim.System) -> float:
    """The theorem's limit on the distance from the optimum."""
    span, roots = np.ptp(system.errors), SOURCES * np.sqrt(len(system.tasks) / SOURCES)
    return span * DISCOUNT * (2 * SOURCES / (1 - DISCOUNT) ** 3 + 1 / (1 - DISCOUNT)) / roots


sns.set_theme(style="ticks", rc={"figure.constrained_layout.use": True, "figure.figsize": (7.2, 4)})
for loss, replications, marker in [(0, 1, "o"), (0.3, size(200, 3), "s")]:
    result = mtrisim.run(
        SCENARIO.set(p=loss, replications=replications), OUT / f"loss-{loss}", trace="none"
    )
    table = result.summary().eval("distance = mean - lower_bound").eval("half = high - mean")
    ax = sns.lineplot(table, x="r", y="distance", marker=marker, label=f"measured, loss {loss}")
    ax.fill_between(
        table["r"], *(table[end] - table["lower_bound"] for end in ("low", "high")), alpha=0.2, lw=0
    )
    print(f"loss {loss}\n{table[['r', 'distance', 'half', 'gap']].to_string(index=False)}")
limits = [guarantee(result.system({"r": r})) for r in table["r"]]
print("Theorem 1:", np.round(limits))
ax.plot(table["r"], limits, "k--", label="Theorem 1")
ax.set_xscale("log", base=2)
ax.set_yscale("symlog", linthresh=0.1)
ax.set(ylim=(-0.15, 3 * limits[0]), xlabel="scale r", ylabel="discounted error above the bound")
ax.legend(frameon=False, loc="center right")
sns.despine()
ax.figure.savefig(OUT / "theorem.png", dpi=150)
