"""One point of a sweep, ready to run."""

from dataclasses import dataclass, field
from typing import Any

from mtrisim.compiled import Obstacle, obstacle
from mtrisim.model import System
from mtrisim.network import Process
from mtrisim.policies import Policy
from mtrisim.scenario.plugins.choices import Choice, PolicyChoice
from mtrisim.scenario.plugins.reading import Read

Params = dict[str, float | str]


@dataclass(frozen=True, eq=False)
class Point:
    """`params` holds the case and the swept values, and `curve_names` how each curve was written.

    With a `precision`, there are from `replications` to `most_replications`. `draws` has the
    columns `source`, `key` and `value`. `plug_ins` has the name and the object of each, of any
    kind, and `read` the files that they read before any run. If it `is_bounded`, a lower bound
    comes with its runs.
    """

    params: Params
    system: System
    seed: int
    replications: int
    policies: tuple[PolicyChoice, ...]
    processes: tuple[Process, ...]
    curve_names: tuple[str, ...]
    engine: str = "auto"
    metrics: tuple[Choice, ...] = ()
    precision: float | None = None
    most_replications: int = 0
    draws: dict[str, list[Any]] = field(default_factory=dict)
    plug_ins: tuple[tuple[str, Any], ...] = ()
    read: Read = field(default_factory=dict)
    is_bounded: bool = True

    def why_simpy(self, policy: Policy) -> Obstacle | None:
        """What keeps the runs of a policy on SimPy; None if they are compiled."""
        if self.engine == "simpy":
            return Obstacle("engine", "it is asked for")
        if self.processes:
            return Obstacle("processes", "they are SimPy processes")
        if self.metrics:
            return Obstacle("metrics", "they are told of every slot in Python")
        return obstacle(self.system, policy)


def spelled(params: Params) -> str:
    """Swept values as `N=4, p=0.1`."""
    return ", ".join(f"{name}={value}" for name, value in params.items())
