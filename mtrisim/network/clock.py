"""The order of events within a slot."""

import enum

import simpy
from simpy.events import EventPriority


class Phase(enum.IntEnum):
    """The steps of a slot, in order. They are SimPy priorities.

    SimPy's own priorities are 0 and 1, so a plain `env.timeout` fires before any of these.
    """

    RELEASE = 2
    ARRIVE = 3
    RECEIVE = 4
    FEEDBACK = 5
    CHARGE = 6
    DECIDE = 7
    SEND = 8
    CLOSE = 9


class _Moment(simpy.Event):
    """Like `simpy.Timeout`, but with a priority."""

    def __init__(self, env: simpy.Environment, slot: int, phase: Phase) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(phase), slot - env.now)


class Clock(simpy.Environment):
    """A SimPy environment whose time is the slot."""

    def __init__(self) -> None:
        super().__init__()
        self._moments: dict[int, dict[Phase, simpy.Event]] = {}

    def at(self, slot: int, phase: Phase) -> simpy.Event:
        """The event that marks a phase of a slot. All who wait for it share it."""
        moments = self._moments.setdefault(slot, {})
        if phase not in moments:
            moments[phase] = _Moment(self, slot, phase)
        return moments[phase]

    def forget(self, slot: int) -> None:
        """Drop the moments of a slot that is over."""
        self._moments.pop(slot, None)
