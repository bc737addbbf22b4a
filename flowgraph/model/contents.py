"""What a graph holds, as plain data. `Graph` checks what users add, and keeps it here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from flowgraph.model.ends import Port
from flowgraph.model.node import Node
from flowgraph.model.parts import Edge, Placed
from flowgraph.model.wire import Wire

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


class Contents:
    """Inputs, outputs, nodes and edges, each in the order in which they were made."""

    def __init__(self) -> None:
        self.inputs: dict[str, Wire] = {}
        self.outputs: dict[str, Port] = {}
        self.nodes: dict[str, Placed] = {}
        self.edges: dict[Port, Edge] = {}
        self.subgraphs: Counter[Graph] = Counter()  # how often each is used as a node

    def add_node(self, placed: Placed) -> None:
        """Keep a node, or a graph, whose name is free."""
        self.nodes[placed.name] = placed
        if not isinstance(placed.node, Node):
            self.subgraphs[placed.node] += 1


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
    return sum(len(each.nodes) + len(each.edges) + len(each.inputs) for each in every)
