"""Flattening: a graph with its nested graphs opened, as the engines and the views read it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

from flowgraph.model.behaviour import Behaviour
from flowgraph.model.contents import levels, node_count
from flowgraph.model.errors import DeadlockError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.location import Location, caller
from flowgraph.model.node import Node
from flowgraph.model.operators.delay import Delay
from flowgraph.model.operators.integrator import Integrator
from flowgraph.model.parts import Edge, Inlet, Placed, member_of
from flowgraph.model.paths import Probe, probes_of
from flowgraph.model.tokens import Token

MOST_NODES, MOST_LEVELS = 1_000_000, 200


@dataclass(slots=True, eq=False)
class Actor:
    """One use of a node. ``path`` holds the names of the graphs round it, then its own."""

    name: str
    path: tuple[str, ...]
    node: Node | Graph
    details: Behaviour | None  # None for a graph that was left closed
    location: Location

    @property
    def behaviour(self) -> Behaviour:
        assert self.details is not None
        return self.details

    def __str__(self) -> str:
        return f"{self.name} ({self.location})"


class Pin(NamedTuple):
    """A port of an actor. With no actor, an input or output of the whole graph."""

    actor: Actor | None
    port: str

    def __str__(self) -> str:
        return self.port if self.actor is None else f"{self.actor.name}.{self.port}"


@dataclass(slots=True, eq=False)
class Link:
    """One FIFO. Edges that continue each other across the border of a graph make one link."""

    source: Pin
    target: Pin
    initial: tuple[Token, ...]
    capacity: int | None
    location: Location
    route: tuple[tuple[tuple[str, ...], str | None, str], ...] = ()
    """Its edges, last first: each as the path of its graph, and the node and port that it drives."""

    @property
    def name(self) -> str:
        return f"{self.source} -> {self.target}"

    def __str__(self) -> str:
        return f"{self.name} ({self.location})"


@dataclass(frozen=True, slots=True)
class Netlist:
    """Actors and links."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    actors: list[Actor]
    links: list[Link]


@dataclass(slots=True, eq=False)
class _Scope:
    """One use of a graph."""

    graph: Graph
    drivers: dict[Inlet, Edge]
    path: tuple[str, ...]
    parent: _Scope | None
    members: dict[str, Actor | _Scope]


def _check_size(graph: Graph, depth: int | None) -> None:
    """Count the uses of nodes level by level, before any is made."""
    total = 0
    for level, uses in enumerate(levels(graph)):
        if level > MOST_LEVELS:
            raise GraphError(
                f"{graph.name!r} has over {MOST_LEVELS} levels of nested graphs. Put some side by side."
            )
        total += node_count(uses)
        if total > MOST_NODES:
            raise GraphError(
                f"{graph.name!r} has over {MOST_NODES:,} nodes, with its nested graphs opened. "
                "Use matrix tokens or Stages in place of copies."
            )
        if level == depth:
            return


def flatten_graph(
    graph: Graph, *, depth: int | None = None, complete: bool = True, probe: Iterable[str] = ()
) -> Netlist:
    """Open nested graphs, down to ``depth``. If ``complete``, every input port needs a driver.

    The signals that ``probe`` names become further outputs.
    """
    _check_size(graph, depth)
    top = _Scope(graph, graph.contents.edges, (), None, {})
    actors: dict[str, Actor] = {}
    targets: list[tuple[_Scope, str | None, Pin]] = []
    stack = [(top, iter(graph.contents.nodes.values()))]
    while stack:
        scope, remaining = stack[-1]
        if (placed := next(remaining, None)) is None:
            stack.pop()
            continue
        name, node, member = placed.name, placed.node, member_of(placed)
        path, inputs = (*scope.path, name), member.ports[0]
        for port in inputs if complete else ():
            if (name, port) not in scope.drivers:
                _refuse_undriven(placed, "/".join(path), port)
        if not isinstance(node, Node) and (depth is None or len(path) <= depth):
            inner = scope.members[name] = _Scope(node, node.contents.edges, path, scope, {})
            stack.append((inner, iter(node.contents.nodes.values())))
            continue
        actor = Actor("/".join(path), path, node, member.behaviour, member.location)
        if actor.name in actors:
            raise GraphError(f"{actors[actor.name]} and {actor} have one name. Rename either.")
        actors[actor.name] = scope.members[name] = actor
        for port in inputs:
            targets.append((scope, name, Pin(actor, port)))
    targets += [(top, None, Pin(None, name)) for name in graph.outputs]
    probes = probes_of(graph, probe)
    targets += [_tapped(top, each) for each in probes]
    outputs = graph.outputs + tuple(each.name for each in probes)
    links = [link for target in targets if (link := _follow(*target, complete)) is not None]
    return Netlist(graph.name, graph.inputs, outputs, list(actors.values()), links)


def _tapped(scope: _Scope, probe: Probe) -> tuple[_Scope, str, Pin]:
    """Give a wire an edge to a node without a name, and return that end as an output's."""
    for name in probe.path:
        inner = scope.members[name]
        assert isinstance(inner, _Scope)
        scope = inner
    if scope.drivers is scope.graph.contents.edges:
        scope.drivers = dict(scope.drivers)
    scope.drivers["", probe.name] = Edge(probe.wire, ("", probe.name), (), None, caller())
    return scope, "", Pin(None, probe.name)


def _refuse_undriven(placed: Placed, path: str, port: str) -> NoReturn:
    location = member_of(placed).location
    if type(placed.node) is Delay:
        raise GraphError(
            f"the state {path!r} was never closed: its input port {path}.inp ({location}) "
            "is not connected. Set state.next = ..., or for a Delay that was added as a "
            "node, call graph.connect(wire, node.inp)."
        )
    if isinstance(placed.node, Integrator):
        raise GraphError(
            f"the integrator {path!r} was never closed: its input port {path}.inp "
            f"({location}) is not connected. Set its .derivative = ..., or for an "
            "Integrator that was added as a node, call graph.connect(wire, node.inp)."
        )
    raise GraphError(
        f"the input port {path}.{port} ({location}) is not connected. Drive it with "
        f"graph.connect(wire, node[{port!r}])."
    )


def _follow(scope: _Scope, node: str | None, target: Pin, complete: bool) -> Link | None:
    """Walk upstream from a port, in and out of nested graphs, to what drives it."""
    edges: dict[tuple[tuple[str, ...], str | None, str], Edge] = {}  # by their `Link.route`
    port = target.port
    while (edge := scope.drivers.get((node, port))) is not None:
        if (stretch := (scope.path, node, port)) in edges:
            if not complete:
                break
            raise DeadlockError(
                f"{target} is driven by a loop of wires with no node in it, at {edge.source} -> "
                f"{edge.target} ({edge.location}). Put a Delay in the loop."
            )
        edges[stretch] = edge
        node, port = edge.source.node, edge.source.port
        member = None if node is None else scope.members[node]
        if isinstance(member, _Scope):
            scope, node = member, None
        elif member is None and scope.parent is not None:
            scope, node = scope.parent, scope.path[-1]
        elif len(edges) == 1:
            return Link(
                Pin(member, port), target, edge.initial, edge.capacity, edge.location, (stretch,)
            )
        else:
            return Link(Pin(member, port), target, *_merged(edges.values()), tuple(edges))
    return None


def _merged(edges: Iterable[Edge]) -> tuple[tuple[Token, ...], int | None, Location]:
    """The initial tokens and the capacity of edges in a row, and the line that messages name."""
    initial: tuple[Token, ...] = ()
    capacity, bounded = 0, None
    for edge in edges:
        initial += edge.initial
        capacity += edge.capacity or len(edge.initial)
        if bounded is None and edge.capacity is not None:
            bounded = edge
    if bounded is None:
        return initial, None, next(iter(edges)).location
    return initial, capacity, bounded.location


def with_actors(netlist: Netlist, others: Mapping[Actor, Actor]) -> Netlist:
    """The netlist with some actors exchanged for others of the same ports."""

    def moved(pin: Pin) -> Pin:
        return Pin(others[pin.actor], pin.port) if pin.actor and pin.actor in others else pin

    return replace(
        netlist,
        actors=[others.get(actor, actor) for actor in netlist.actors],
        links=[replace(x, source=moved(x.source), target=moved(x.target)) for x in netlist.links],
    )
