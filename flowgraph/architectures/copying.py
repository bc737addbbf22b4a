"""Copying the nodes of a flattened graph into another, so that names and lines still hold."""

from __future__ import annotations

from collections.abc import Iterator

from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor
from flowgraph.model.node import Node
from flowgraph.model.parts import Member, Placed, member_of, ports_of
from flowgraph.model.wire import Wire
from flowgraph.nodes import Gain


def is_named(original: Graph, actor: Actor) -> bool:
    """Whether the user chose an actor's name."""
    part: Node | Graph = original
    for name in actor.path:
        assert isinstance(part, Graph)
        placed = part.nodes[name]
        part = placed.node
    return member_of(placed).is_named


def copy_of(original: Graph, actor: Actor, graph: Graph, node: Node | None = None) -> Placed:
    """Add an actor's node to ``graph``, or another in its stead, under the actor's path."""
    return _added(graph, actor, actor.name, node, is_named(original, actor))


def extra_copy_of(actor: Actor, graph: Graph, node: Node | None = None) -> Placed:
    """The same with the name in brackets, since ``probe=`` must find one signal under each name."""
    return _added(graph, actor, f"[{actor.name}]", node, False)


def _added(graph: Graph, actor: Actor, name: str, node: Node | None, named: bool) -> Placed:
    while name in graph.nodes:
        name += "'"
    placed = Placed(name, Member.of(node or actor.node, graph, named, actor.location))
    graph.contents.add_node(placed)
    return placed


def names_to_keep(graph: Graph, prefix: str = "") -> Iterator[str]:
    """What a user may probe: named wires, named nodes, and the outputs of nested graphs."""
    names = list(graph.contents.wire_names)
    for name, placed in graph.nodes.items():
        outputs = ports_of(placed)[1]
        if isinstance(placed.node, Graph):
            names += [f"{name}/{port}" for port in outputs]
            yield from names_to_keep(placed.node, f"{prefix}{name}/")
        elif member_of(placed).is_named and len(outputs) == 1:
            is_of_a_system = prefix and isinstance(placed.node, Gain)  # such as its A
            names += [] if is_of_a_system else [name]
    yield from (prefix + name for name in names if prefix or name not in graph.outputs)


def keep_name(wire: Wire, name: str) -> None:
    """Let ``probe=`` find a wire under one of the `names_to_keep`."""
    if wire.node != name:
        wire.named(name)
