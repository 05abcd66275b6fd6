"""One run of a system in which no two tasks are alike. Prints its time and peak memory as JSON."""

import json
import re
import resource
import sys
from pathlib import Path

import numpy as np

import mtrisim

CURVES = ["10 * log(age)", "exp(10 * age / oldest)", "age"]


def peak_mib() -> float:
    """On Linux, getrusage would count the peak of the parent process too."""
    if sys.platform == "linux":
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(
    tasks: int, slots: int, max_age: int = 20, policy: str = "mgf", trace: str = "none"
) -> None:
    weights = np.random.default_rng(0).uniform(0.1, 2, (tasks // 10, 10))
    scenario = mtrisim.Scenario(
        slots=slots,
        discount=0.9,
        max_age=max_age,
        params={"oldest": max_age},
        channels=max(tasks // 20, 1),
        sources=[
            {
                "generators": 2,
                "tasks": [{"error": CURVES[n % 3], "weight": w} for n, w in enumerate(own)],
            }
            for own in weights
        ],
        policies=[policy],
    )
    run = mtrisim.run(scenario, jobs=1, trace=trace, progress=False).runs.iloc[0]
    found = {"seconds": run["seconds"], "error": run["discounted_error"], "memory": peak_mib()}
    print(json.dumps(found | {"gap": run["discounted_error"] / run["lower_bound"] - 1}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
