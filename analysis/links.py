"""Link-aware MGF against the baselines, with paired 95% intervals, as a Markdown table.

    python analysis/links.py [tsch-received.csv]

With the file, the trace row replays its node 5; without, the bundled simulated trace.
"""

import sys
from pathlib import Path

from sizes import size

import mtrisim

REPLICATIONS = size(20, 2)
SETTINGS = {
    "unequal loss": mtrisim.example("lossy"),
    "bursts": mtrisim.example("bursts"),
    "simulated trace": mtrisim.example("recorded-loss"),
    "delay, late feedback": mtrisim.example("late-feedback"),
    "two hops": mtrisim.example("relays"),
}
if len(sys.argv) > 1:
    link = {"from": "drone", "to": "receiver", "loss": {"trace": sys.argv[1], "where": {"node": 5}}}
    SETTINGS["real trace"] = SETTINGS.pop("simulated trace").set(network={"links": [link]})

for number, (name, scenario) in enumerate(SETTINGS.items()):
    out = Path("results/links", name.replace(",", "").replace(" ", "-"))
    result = mtrisim.run(scenario.set(replications=REPLICATIONS), out, trace="none")
    mgf, others = result.summary()["mean"][0], result.paired("mgf")
    if number == 0:
        print("| setting | mgf |", " | ".join(others["policy"]), "|")
        print("| --- " * (2 + len(others)) + "|")
    cells = [
        f"{row.mean / mgf:+.1%} ± {(row.high - row.mean) / mgf:.1%}" for row in others.itertuples()
    ]
    print(f"| {name} | {mgf:.1f} |", " | ".join(cells), "|", flush=True)
