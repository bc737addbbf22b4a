"""What a graph holds, as plain data. `Graph` checks what users add, and keeps it here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from flowgraph.model.ends import End, Port
from flowgraph.model.errors import GraphError
from flowgraph.model.expressions import Known
from flowgraph.model.location import Location, caller
from flowgraph.model.node import Node
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Edge, Inlet, Placed, member_of, ports_of
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


class Contents:
    """Inputs, outputs, nodes and edges, each in the order in which they were made."""

    def __init__(self) -> None:
        self.inputs: dict[str, Wire] = {}
        self.outputs: dict[str, Port] = {}
        self.nodes: dict[str, Placed] = {}
        self.edges: dict[Inlet, Edge] = {}
        self.subgraphs: Counter[Graph] = Counter()  # how often each is used as a node
        self.parameters: dict[str, Wire] = {}
        self.parameter_values: dict[str, Token] = {}
        self.wire_names: dict[str, Wire] = {}
        self.compared_at: Location | None = None  # the last use of == on two of its wires
        self.known: dict[End, Known] = {}  # it only guides expressions, so files do not keep it

    def add_node(self, placed: Placed) -> None:
        """Keep a node, or a graph, whose name is free."""
        if isinstance(placed.node, Parameter):
            name = parameter_path(placed.name, placed.node.name)
            if name in self.parameters:
                raise GraphError(
                    f"the graph already has a parameter {name!r} ({caller()}). Use its wire "
                    "again, or choose another name."
                )
            self.parameters[name] = placed["out"]
            self.parameter_values[name] = placed.node.coefficients["value"]
        elif not isinstance(placed.node, Node):
            self.subgraphs[placed.node] += 1
        self.nodes[placed.name] = placed

    def edge_to(self, port: End) -> Edge | None:
        """The edge that drives a port, if there is one yet."""
        return self.edges.get((port.node, port.port))

    def name_wire(self, name: str, wire: Wire) -> None:
        """Keep a name for a wire, unless it already means another."""
        meant = self.wire_names.get(checked_name(name, "a wire"), self.inputs.get(name, wire))
        if meant != wire:
            raise GraphError(
                f"{wire.graph.name!r} already has a wire {name!r} ({caller()}). Choose another name."
            )
        self.wire_names[name] = wire

    def name_of(self, wire: End) -> str | None:
        """What the user calls a wire: its own name, or that of its input, parameter or node."""
        for names in (self.wire_names, self.parameters):
            for name, named in names.items():
                if named == wire:
                    return name
        if wire.node is None:
            return wire.port
        placed = self.nodes[wire.node]
        if len(ports_of(placed)[1]) > 1:
            return wire.port
        return placed.name if member_of(placed).is_named else None


def parameter_path(node: str, parameter: str) -> str:
    """The path of a parameter, from that of its node. A node's own name may have a number added."""
    graphs, slash, _ = node.rpartition("/")
    return graphs + slash + parameter


def checked_name(name: object, what: str) -> str:
    """``name``, if it can be one."""
    if not isinstance(name, str) or not name:
        raise GraphError(f"the name of {what} is {name!r} ({caller()}). Give a non-empty string.")
    return name


def nested_graphs(graph: Graph) -> set[Graph]:
    """A graph and all those inside it."""
    inside, seen = [graph], {graph}
    while inside:
        fresh = inside.pop().contents.subgraphs.keys() - seen
        seen |= fresh
        inside += fresh
    return seen


def levels(graph: Graph) -> Iterator[Counter[Graph]]:
    """For each level of nesting from the top, how often each graph is used there."""
    uses = Counter([graph])
    while uses:
        yield uses
        inner: Counter[Graph] = Counter()
        for outer, count in uses.items():
            for subgraph, times in outer.contents.subgraphs.items():
                inner[subgraph] += count * times
        uses = inner


def node_count(uses: Counter[Graph]) -> int:
    """The nodes on one of the `levels`. A nested graph counts as one."""
    return sum(count * len(graph.nodes) for graph, count in uses.items())


def opened_size(graph: Graph) -> int:
    """The number of nodes, with every nested graph opened."""
    return 1 + sum(node_count(uses) - uses.total() for uses in levels(graph))


def revision(graph: Graph) -> int:
    """A number that changes whenever the graph does, since graphs only grow."""
    every = (each.contents for each in nested_graphs(graph))
    return sum(
        len(each.nodes) + len(each.edges) + len(each.inputs) + len(each.wire_names)
        for each in every
    )
