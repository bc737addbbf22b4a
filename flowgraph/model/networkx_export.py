"""A graph as one of networkx."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx

from flowgraph.model.graph import Graph
from flowgraph.model.netlist import flatten_graph


def to_networkx(graph: Graph, flatten: bool) -> nx.MultiDiGraph[Hashable]:
    """What `Graph.to_networkx` returns."""
    netlist = flatten_graph(graph, depth=None if flatten else 0, complete=False)
    result: nx.MultiDiGraph[Hashable] = nx.MultiDiGraph(name=graph.name)
    result.add_nodes_from((("input", name) for name in graph.inputs), kind="input")
    for actor in netlist.actors:
        result.add_node(actor.name, kind="node", node=actor.node)
    result.add_nodes_from((("output", name) for name in graph.outputs), kind="output")
    for link in netlist.links:
        source, target = link.source, link.target
        result.add_edge(
            ("input", source.port) if source.actor is None else source.actor.name,
            ("output", target.port) if target.actor is None else target.actor.name,
            key=link.name,
            source_port=source.port,
            target_port=target.port,
            initial=link.initial,
            capacity=link.capacity,
        )
    return result
