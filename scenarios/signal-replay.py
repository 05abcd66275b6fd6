"""Signal replay: the sources send real samples, and the receiver really predicts from them.

Each task's curve is measured from its recording. The recordings here are simulated.
"""

import numpy as np

import mtrisim

rng = np.random.default_rng(0)


def recording(memory: float) -> mtrisim.Recording:
    """An AR(1) series of unit variance, with its best predictor."""
    values = rng.normal(size=5000)
    for frame in range(1, len(values)):
        values[frame] = memory * values[frame - 1] + np.sqrt(1 - memory**2) * values[frame]
    return mtrisim.Recording(
        values, predictor=lambda value, age: memory**age * value, batched=True, name=f"AR {memory}"
    )


scenario = {
    "slots": 500,
    "discount": 0.99,
    "max_age": 20,
    "channels": 1,
    "replications": 3,
    "sources": [
        {"name": name, "tasks": [{"signal": recording(memory)}]}
        for name, memory in [("slow", 0.98), ("medium", 0.9), ("fast", 0.6)]
    ],
    "policies": ["mgf", "maf"],
}
