"""Lossy channels: the error against the loss rate and the length of bursts."""

from pathlib import Path

import mtrisim
from mtrisim import plots

OUT = Path("results/lossy")
scenario = (
    mtrisim.example("bursts")
    .set(p=[0.1, 0.2, 0.3, 0.4, 0.5], burst=[2, 4, 8, 16], slots=100, replications=8)
    .with_policies(["mgf", "whittle", "maf"])
)
result = mtrisim.run(scenario, OUT / "runs", trace="none")
axes = plots.facets(result, x="p", col="burst")
for ax in axes:
    ax.set_xlabel("loss rate")
axes[0].figure.savefig(OUT / "against-loss.png", dpi=150)
ax = plots.sweep(result, x="burst", where={"p": 0.3})
ax.set_xlabel("mean length of a burst (slots)")
ax.figure.savefig(OUT / "against-bursts.png", dpi=150)
ax = plots.heatmap(result, where={"policy": "mgf"})
ax.set(xlabel="loss rate", ylabel="mean length of a burst (slots)")
ax.figure.savefig(OUT / "heatmap.png", dpi=150)
print(f"The figures are in {OUT}")
