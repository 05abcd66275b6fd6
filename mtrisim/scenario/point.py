"""One point of a sweep, ready to run."""

from dataclasses import dataclass

from mtrisim.model import System
from mtrisim.network import Process
from mtrisim.scenario.plugins import PolicyChoice


@dataclass(frozen=True, eq=False)
class Point:
    """`params` holds the swept values alone, and `curve_names` how each curve was written."""

    params: dict[str, float]
    system: System
    seed: int
    replications: int
    policies: tuple[PolicyChoice, ...]
    processes: tuple[Process, ...]
    curve_names: tuple[str, ...]


def spelled(params: dict[str, float]) -> str:
    """Swept values as `N=4, p=0.1`."""
    return ", ".join(f"{name}={value}" for name, value in params.items())
