"""A SimPy process of one's own."""

from collections.abc import Iterator

import simpy

import mtrisim


def outage(sim: mtrisim.Simulation, source: str, start: int, slots: int) -> Iterator[simpy.Event]:
    """Take all of a source's generators away, and give them back."""
    generators = sim.capacity(source)
    yield sim.env.timeout(start)
    sim.set_capacity(source, 0)
    yield sim.env.timeout(slots)
    sim.set_capacity(source, generators)
