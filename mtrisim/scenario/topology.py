"""`network`: a graph that leads from the sources over relays to the receiver."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import networkx as nx

from mtrisim.errors import InputError, suggest
from mtrisim.model import Link
from mtrisim.scenario import limits, yaml_text
from mtrisim.scenario.links import LinkSection
from mtrisim.scenario.places import Fault, Keys, locate, placed
from mtrisim.scenario.schema import EdgeSection, NetworkSection
from mtrisim.scenario.values import Scope, as_path, shown
from mtrisim.scenario.wiring import Wiring

_A_SLOT = 1e-9
"""What a slot of latency weighs against log reliability: just enough to break ties."""


class Topology:
    """A link from the name of a group of sources stands for one link from each of them."""

    def __init__(
        self, network: NetworkSection, groups: dict[str, list[str]], wiring: Wiring, scope: Scope
    ) -> None:
        self._receiver, self._graph = network.receiver, nx.DiGraph()
        for edge, keys in _edges(network, scope):
            starts, ends = groups.get(edge.start, [edge.start]), groups.get(edge.end, [edge.end])
            if edge.start == edge.end:
                raise Fault(f"the link leads from {edge.start!r} to itself", *keys)
            if len(wiring.links) + len(starts) * len(ends) > 2 * limits.TASKS:
                raise Fault(f"more links than the limit of {2 * limits.TASKS:,}", *keys)
            for start, end in itertools.product(starts, ends):
                if self._graph.has_edge(start, end):
                    raise Fault(f"a second link from {start!r} to {end!r}", *keys)
                number = wiring.add(edge, start, end, keys)
                self._graph.add_edge(start, end, link=number, cost=_cost(wiring.links[number]))
        if self._receiver not in self._graph:
            raise Fault(
                f"no link leads to {self._receiver!r}; if the receiver has another name, give it "
                f"as `receiver`. {suggest(self._receiver, self._graph)}",
                "network",
            )
        self._paths = nx.single_source_dijkstra_path(
            self._graph.reverse(copy=False), self._receiver, weight="cost"
        )

    def __contains__(self, node: str) -> bool:
        return node in self._graph

    def route(self, source: str, group: str, given: list[str] | None) -> tuple[int, ...]:
        """The links along the `given` nodes, or else along the most reliable path."""
        if given is not None:
            path = [source, *given[1 if given[:1] in ([source], [group]) else 0 :]]
            path += [] if path[-1] == self._receiver else [self._receiver]
            if len(set(path)) < len(path):
                raise InputError(f"{given} visits a node twice")
        elif source in self._paths:
            path = self._paths[source][::-1]
        else:
            hint = "" if source in self else f" No link names it. {suggest(source, self._graph)}"
            raise InputError(f"source {source!r} has no path to {self._receiver!r}.{hint}")
        for start, end in itertools.pairwise(path):
            if not self._graph.has_edge(start, end):
                onward = suggest(end, self._graph[start] if start in self else [])
                raise InputError(f"no link leads from {start!r} to {end!r}. {onward}")
        return tuple(self._graph.edges[hop]["link"] for hop in itertools.pairwise(path))


def _cost(link: Link) -> float:
    slots = 1 + sum(delay * chance for delay, chance in link.delay)
    return -math.log(max(1 - link.loss.mean, 1e-300)) + _A_SLOT * slots


def _edges(network: NetworkSection, scope: Scope) -> Iterator[tuple[EdgeSection, Keys]]:
    if (network.links is None) == (network.graph is None):
        raise Fault("give either `links` or `graph`", "network")
    for number, edge in enumerate(network.links or []):
        yield edge, ("network", "links", number)
    if network.graph is not None:
        try:
            for edge in _graph_edges(network.graph, scope):
                yield edge, ("network", "graph", f"{edge.start}->{edge.end}")
        except InputError as error:
            raise Fault.below(error, "network", "graph") from None


def _graph_edges(graph: Any, scope: Scope) -> Iterator[EdgeSection]:
    """Edges take `loss`, `delay` and `pool` from their attributes. Undirected ones go both ways."""
    origin, folder = "the graph", as_path(".")
    if isinstance(graph, str):
        path = as_path(graph)
        origin, folder = str(path), path.absolute().parent
        graph = scope.once(path, lambda: _read_graphml(str(path)))
    elif not isinstance(graph, nx.Graph):
        raise InputError(f"must be a GraphML file or a networkx graph, not {shown(graph)}")
    known = LinkSection.vocabulary()
    for start, end, attributes in graph.to_directed(as_view=True).edges(data=True):
        where, entry = f"{origin}, edge {start}->{end}", {"from": str(start), "to": str(end)}
        for key, value in (graph.graph.get("edge_default", {}) | attributes).items():
            name = str(key).strip().lower()
            if name in known:
                is_mapping = isinstance(value, str) and value.lstrip().startswith("{")
                entry[name] = (
                    yaml_text.parse(value, where, folder, lines=False) if is_mapping else value
                )
            elif (hint := suggest(name, known)).startswith("Did") and name[0] in "ldp":
                raise InputError(f"{where}: unknown attribute {key!r}. {hint}")
        try:
            yield EdgeSection.read(placed(entry, where, folder), scope)
        except Fault as fault:
            raise InputError(f"{locate(None, fault.keys, where)}: {fault}") from None


def _read_graphml(path: str) -> Any:
    try:
        return nx.read_graphml(path)
    except (nx.NetworkXError, SyntaxError, ValueError, LookupError, OSError) as error:
        raise InputError(f"{path} is not valid GraphML: {error}") from None
