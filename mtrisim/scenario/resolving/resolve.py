"""From the checked keys of one point to a System."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mtrisim.arrays import Floats
from mtrisim.errors import InputError
from mtrisim.model import Feature, Pool, Source, System, Task
from mtrisim.recordings.recording import Recording
from mtrisim.scenario import limits
from mtrisim.scenario.plugins.reading import noticing
from mtrisim.scenario.point import Params, Point
from mtrisim.scenario.resolving import checks
from mtrisim.scenario.resolving.draws import Draws
from mtrisim.scenario.resolving.groups import Group
from mtrisim.scenario.resolving.wiring import Wiring
from mtrisim.scenario.schema import features
from mtrisim.scenario.schema.curves import Curve, measured
from mtrisim.scenario.schema.keys import PointSection, SourceSection, TaskSection
from mtrisim.scenario.schema.links import LinkSection
from mtrisim.scenario.schema.values import Scope
from mtrisim.scenario.text.places import Fault, Keys

if TYPE_CHECKING:
    from mtrisim.scenario.resolving.topology import Topology

Part = tuple[Group, SourceSection, range]
"""Some members of a group that are alike."""


def resolve(swept: Params, section: PointSection, scope: Scope) -> Point:
    """The point with its system. Raises a Fault for the first thing that is wrong."""
    if section.warmup >= section.slots:
        raise Fault(
            f"{section.warmup} leaves none of the {section.slots} slots to average", "warmup"
        )
    builder = _Builder(section, scope)
    system = System(
        slots=section.slots,
        discount=section.discount,
        curves=np.array(builder.curves),
        sources=tuple(builder.sources),
        pools=tuple(builder.pools),
        links=tuple(builder.wiring.links),
        tasks=tuple(builder.tasks),
        feedback=section.feedback,
        warmup=section.warmup,
        signals=tuple(builder.signals),
    )
    features.check_system(system)
    point = Point(
        swept, system, section.seed, checks.first_replications(section, scope),
        tuple(section.policies), tuple(section.processes), tuple(builder.origins), section.engine,
        tuple(section.metrics), section.precision, section.max_replications, builder.drawn.listed,
        tuple(scope.plug_ins.values()), scope.read,
    )  # fmt: skip
    with noticing(scope.read) if point.plug_ins else contextlib.nullcontext():
        checks.check_plug_ins(point, scope)
    return point


class _Builder:
    def __init__(self, point: PointSection, scope: Scope) -> None:
        self.pools = [Pool(*pool) for pool in point.channels.items()]
        self.sources: list[Source] = []
        self.tasks: list[Task] = []
        self.curves: list[Floats] = []
        self.origins: list[str] = []
        self.signals: list[Recording] = []
        self.drawn = Draws(point.seed)
        self.wiring = Wiring(point, self.drawn)
        self._max_age, self._feedback, self._scope = point.max_age, point.feedback, scope
        self._curve_numbers: dict[bytes, int] = {}
        groups, size = list(self._groups(point)), checks.Size(point.max_age)
        parts = [
            (group, size.counted(group, *each), each[1])
            for group in groups
            for each in group.sources()
        ]
        size.check_any()
        self._topology: Topology | None = None
        if point.network:
            from mtrisim.scenario.resolving import topology

            self._topology = topology.Topology(
                point.network, groups, _mentions(parts), self.wiring, scope
            )
        for group, section, members in parts:
            try:
                self._add_sources(group, section, members)
            except Fault as fault:
                raise group.blamed(fault, members.start) from None
        self._remark_on_leftovers(groups)

    def _groups(self, point: PointSection) -> Iterator[Group]:
        taken = {self.wiring.receiver: "the receiver"} | dict.fromkeys(point.channels, "a pool")
        count = 0
        for number, entry in enumerate(point.sources):
            group = Group(entry, ("sources", number), count, self._scope, self.drawn)
            for name in dict.fromkeys([*group.names, *filter(None, [group.name])]):
                if name in taken:
                    raise Fault(f"{name!r} is also the name of {taken[name]}", *group.keys, "name")
                taken[name] = f"sources[{number}]"
            if (count := count + len(group.names)) > 2 * limits.TASKS:
                raise Fault(
                    f"{count:,} sources pass the limit of {2 * limits.TASKS:,}", *group.keys
                )
            yield group

    def _remark_on_leftovers(self, groups: list[Group]) -> None:
        for group in groups:
            group.remark_on_columns()
        if self._topology:
            self._topology.remark_on_dead_links()
        used = {link.pool for link in self.wiring.links}
        for number, pool in enumerate(self.pools):
            if number not in used:
                self._scope.remark("no link draws on this pool", "channels", pool.name)

    def _add_sources(self, group: Group, section: SourceSection, members: range) -> None:
        keys = group.keys
        places = [
            (*keys, "tasks", index % group.written_tasks) for index in range(len(section.tasks))
        ]
        signals = list(map(self._signal, section.tasks, places))
        choices = [
            self._features(*each, section)
            for each in zip(section.tasks, signals, places, strict=True)
        ]
        names = _task_names(section, keys)
        if all(task.link or task.route is not None for task in section.tasks):
            for key in section.model_fields_set & {"link", "route"}:
                self._scope.remark(
                    "it has no effect, as each task has a way of its own", *keys, key
                )
        for member in members:
            source, shared = group.names[member], tuple[int, ...]()
            for position, name in enumerate(names):
                index = position % len(section.tasks)
                task = section.tasks[index]
                if task.link or task.route is not None:
                    route = self._route(task, source, group, places[index], f"{source}/{name}")
                else:
                    route = shared = shared or self._route(section, source, group, keys, source)
                for number, feature in enumerate(own := choices[index]):
                    below = ("features", number) if task.features else ()
                    self._check_width(feature, route, (*places[index], *below))
                self.tasks.append(
                    Task(
                        name, len(self.sources), own[0].curve, route, section.weight * task.weight,
                        own[0].channels, task.initial_age, own[0].compute_slots, own[0].send_slots,
                        signals[index], task.buffer, task.arrival, task.queue, task.queue_size,
                        own if task.features else (), task.noise,
                    )
                )  # fmt: skip
            self.sources.append(Source(source, section.generators))

    def _signal(self, task: TaskSection, keys: Keys) -> int | None:
        if task.signal is None:
            return None
        try:
            recording = task.signal(self._max_age)
        except InputError as error:
            raise Fault.below(error, *keys, "signal") from None
        if recording not in self.signals:
            self.signals.append(recording)
        return self.signals.index(recording)

    def _features(
        self, task: TaskSection, signal: int | None, keys: Keys, source: SourceSection
    ) -> tuple[Feature, ...]:
        """A task's alternatives, or else its only feature."""
        features.check_task(task, keys, self._scope)
        if task.noise and (signal is not None or self._feedback is None):
            cause = "a `signal`, whose losses are real" if task.signal else "feedback: none"
            self._scope.remark(f"it has no effect beside {cause}", *keys, "noise")
        weight, sizes = source.weight * task.weight, ("channels", "compute_slots", "send_slots")
        if task.features:
            return tuple(
                Feature(
                    each.name,
                    self._curve(each.error, weight, keys, "features", number, "error"),
                    *(getattr(each, key) or getattr(task, key) for key in sizes),
                )
                for number, each in enumerate(task.features)
            )
        if task.error:
            curve = self._curve(task.error, weight, keys, "error")
        elif signal is not None:
            curve = self._curve(measured(self.signals[signal], self._scope), weight, keys, "signal")
        else:
            raise Fault("this key is required", *keys, "error")
        return (Feature("", curve, task.channels, task.compute_slots, task.send_slots),)

    def _curve(self, curve: Curve, weight: float, keys: Keys, *below: str | int) -> int:
        try:
            values = curve.values(self._max_age)
        except InputError as error:
            raise Fault.below(error, *keys, *below) from None
        if curve.length > self._max_age:
            text = (
                f"its {curve.length} errors go past max_age, {self._max_age}; the rest is not read"
            )
            self._scope.remark(text, *keys, *below)
        if not weight * float(np.abs(values).max()) <= limits.MAGNITUDE:
            message = f"{weight:g} takes the error past the limit of {limits.MAGNITUDE:g}"
            raise Fault(message, *keys, "weight")
        number = self._curve_numbers.setdefault(values.tobytes(), len(self.curves))
        if number == len(self.curves):
            self.curves.append(values)
            self.origins.append(curve.origin)
        return number

    def _route(
        self,
        own: TaskSection | SourceSection,
        source: str,
        group: Group,
        keys: Keys,
        owner: str,
    ) -> tuple[int, ...]:
        """A `link` leads straight to the receiver; without one, the network is the way."""
        if own.link and own.route is not None:
            raise Fault(f"{own.route} and `link` each give the way; keep one", *keys, "route")
        if (
            isinstance(own, SourceSection)
            and own.link
            and self._topology
            and source in self._topology
        ):
            raise Fault(f"{source!r} has links under `network` too; keep one", *keys, "link")
        if self._topology and not own.link:
            try:
                return self._topology.route(source, group.name or source, own.route)
            except InputError as error:
                raise Fault.below(error, *keys, *([] if own.route is None else ["route"])) from None
        if own.route is not None:
            raise Fault(f"{own.route} needs a `network` to lead through", *keys, "route")
        link, receiver = own.link or LinkSection.model_construct(), self.wiring.receiver
        return (self.wiring.add(link, source, receiver, (*keys, "link"), owner),)

    def _check_width(self, feature: Feature, route: tuple[int, ...], keys: Keys) -> None:
        for hop in route:
            pool = self.pools[self.wiring.links[hop].pool]
            if feature.channels > pool.channels:
                message = f"a feature of {feature.channels} channels is wider than the pool"
                raise Fault(
                    f"{message} {pool.name!r}, which has {pool.channels}", *keys, "channels"
                )


def _mentions(parts: list[Part]) -> list[str]:
    """The names that may stand for nodes: those of sources on the network, and then of routes."""
    sources, routes = [], []
    for group, source, members in parts:
        if not source.link or any(task.route is not None for task in source.tasks):
            sources += [*group.names[members.start : members.stop], *filter(None, [group.name])]
        ways = (source.route, *(task.route for task in source.tasks))
        routes += [node for way in ways for node in way or ()]
    return list(dict.fromkeys(sources + routes))


def _task_names(source: SourceSection, keys: Keys) -> list[str]:
    """The names of one source's tasks. One that repeats is numbered: `track-1`, `track-2`."""
    written = [task.name or "task" for task in source.tasks] * source.task_copies
    if len(written) == 1:
        return written
    totals, seen, names = Counter(written), Counter[str](), []
    for name in written:
        seen[name] += 1
        names.append(f"{name}-{seen[name]}" if totals[name] > 1 else name)
    if len(set(names)) < len(names):
        clash = Counter(names).most_common(1)[0][0]
        raise Fault(f"{clash!r} is both a task's name and a numbered copy's", *keys, "tasks")
    return names
