"""Giving a graph the rotors that hardware can afford."""

from __future__ import annotations

from typing import Any

from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Node
from flowgraph.nodes import Rotor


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
