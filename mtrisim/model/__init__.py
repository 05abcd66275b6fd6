"""The resolved, immutable system: tasks, resources, links and routes."""

from mtrisim.model.loss import GilbertElliott, Independent, LossModel, Recorded, rayleigh_outage
from mtrisim.model.parts import Delay, Link, Pool, Source, Task
from mtrisim.model.system import System, Uses

__all__ = [
    "Delay",
    "GilbertElliott",
    "Independent",
    "Link",
    "LossModel",
    "Pool",
    "Recorded",
    "Source",
    "System",
    "Task",
    "Uses",
    "rayleigh_outage",
]
