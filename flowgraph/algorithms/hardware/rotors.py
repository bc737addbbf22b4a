"""Giving a graph the rotors that hardware can afford."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.ends import End
from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Node
from flowgraph.model.wire import Wire
from flowgraph.nodes import CordicRotor, Rotor


def replace_rotors(graph: Graph, kind: type[Rotor], **options: Any) -> Graph:
    """A flat copy in which each Rotor is ``kind(trace, angle=..., **options)``.

    Parameters
    ----------
    graph : Graph
        An architecture has rotors when it is built with ``level="rotor"``.
    kind : type
        `nodes.CordicRotor`, `nodes.ContractiveRotor`, or your own subclass of `nodes.Rotor`.
    **options
        Those of ``kind``, such as ``iterations`` or ``loss``.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.replace_rotors(fg.architectures.norm_filter(), fg.nodes.ContractiveRotor, loss=0.5)
    >>> fg.run(g, {"x": [6, 4]})["norm"]
    array([3. , 2.5])
    """
    if not (isinstance(kind, type) and issubclass(kind, Rotor)):
        raise DataError(f"kind is {kind!r}. Give a class of rotors, such as nodes.CordicRotor.")
    try:
        kind("v", angle="resident", **options)
    except TypeError as error:
        raise DataError(f"{error}. Give the options of {kind.__name__}.") from None
    netlist = flatten_graph(graph)
    if not any(isinstance(actor.node, Rotor) for actor in netlist.actors):
        raise GraphError(f"{graph.name!r} has no Rotor. Build the architecture with level='rotor'.")

    def replaced(actor: Actor) -> Node | Graph:
        node = actor.node
        return (
            kind(node.trace or "v", angle=node.angle, **options)
            if isinstance(node, Rotor)
            else node
        )

    return rebuilt(netlist, replaced)


def finds_angles(graph: Graph) -> bool:
    """Whether a plain `Rotor` vectors somewhere, which takes a root and two quotients."""
    nodes = (actor.node for actor in flatten_graph(graph).actors)
    return any(type(node) is Rotor and "v" in node.trace for node in nodes)


def with_cordic_rotors(graph: Graph, *, iterations: int, frac_bits: int) -> Graph:
    """The graph with a `CordicRotor` for each plain `Rotor`. It keeps its nesting and its names.

    A graph that has no such rotor is given back as it is.
    """

    def replaced(part: Node | Graph) -> Node | Graph:
        if isinstance(part, Graph):
            return with_cordic_rotors(part, iterations=iterations, frac_bits=frac_bits)
        if type(part) is not Rotor:
            return part
        return CordicRotor(part.trace, angle=part.angle, iterations=iterations, frac_bits=frac_bits)

    parts = {name: replaced(placed.node) for name, placed in graph.nodes.items()}
    is_same = all(parts[name] is placed.node for name, placed in graph.nodes.items())
    return graph if is_same else _wired_like(graph, parts)


def _wired_like(graph: Graph, parts: Mapping[str, Node | Graph]) -> Graph:
    copy = Graph(graph.name)
    inputs = {name: copy.input(name) for name in graph.inputs}
    placed = {name: copy.add(part, name=name) for name, part in parts.items()}

    def wire(end: End) -> Wire:
        return inputs[end.port] if end.node is None else placed[end.node][end.port]

    for edge in graph.edges:
        source, target = wire(edge.source), edge.target
        if target.node is None:
            copy.output(target.port, source, initial=edge.initial)
        else:
            port = placed[target.node][target.port]
            copy.connect(source, port, capacity=edge.capacity, initial=edge.initial)
    for name, named in graph.contents.wire_names.items():
        wire(named).named(name)
    return copy
