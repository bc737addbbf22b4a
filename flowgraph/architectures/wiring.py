"""Shorthand for wiring architectures, and graphs that wrap other graphs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.node import Node, node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import TriangularSolve


def out(graph: Graph, part: Node | Graph, *wires: Wire, name: str | None = None) -> Wire:
    """Add a node, and return its output ``out``."""
    wire: Wire = graph.add(part, *wires, name=name).out
    return wire


@node(writes=("matrix", "right"))
def regularized(echelon: Token, rows: Token) -> tuple[Token, Token]:
    """Replace each equation that has no pivot by ``unknown = 0``."""
    has_pivot = np.expand_dims(np.diagonal(echelon) != 0, 1)
    right = np.where(has_pivot if rows.ndim == 2 else has_pivot[:, 0], rows, 0.0)
    return np.where(has_pivot, echelon, np.eye(len(echelon))), right


def solve_echelon(
    graph: Graph, echelon: Wire, rows: Wire, *, lower: bool = True, name: str | None = None
) -> Wire:
    """Solve the equations of an echelon form that have a pivot. The other unknowns are zero."""
    pivots = graph.add(regularized, echelon, rows)
    return out(graph, TriangularSolve(lower=lower), pivots.matrix, pivots.right, name=name)


def only(inner: Graph, outputs: Iterable[str]) -> Graph:
    """The same graph with fewer outputs. The native engine drops what only the others needed."""
    graph = Graph(inner.name)
    placed = graph.add(inner, *map(graph.input, inner.inputs))
    for name in outputs:
        graph.output(name, placed[name])
    return graph


def rebuilt(
    netlist: Netlist,
    replace: Callable[[Actor], Node | Graph],
    initial: Mapping[Link, Iterable[Token]] | None = None,
) -> Graph:
    """A flat copy of a graph with other nodes, of the same ports, or other initial tokens."""
    graph = Graph(netlist.name)
    inputs = {name: graph.input(name) for name in netlist.inputs}
    placed = {actor: graph.add(replace(actor), name=actor.name) for actor in netlist.actors}

    def source(pin: Pin) -> Wire:
        return inputs[pin.port] if pin.actor is None else placed[pin.actor][pin.port]

    for link in netlist.links:
        tokens = list((initial or {}).get(link, link.initial))
        if link.target.actor is not None:
            target = placed[link.target.actor][link.target.port]
            capacity = link.capacity and max(link.capacity, len(tokens))
            graph.connect(source(link.source), target, capacity=capacity, initial=tokens)
        else:
            graph.output(link.target.port, source(link.source), initial=tokens)
    return graph
