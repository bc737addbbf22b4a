"""The transpose and the inverse of a linear graph."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flowgraph.algorithms.lti.delay_lines import delay_lines, with_unit_delays
from flowgraph.algorithms.matrices.from_graph import PortShapes, Probed, probe
from flowgraph.architectures.chains import first_state, folded, reversed_arrow
from flowgraph.architectures.transposition import Shapes, transposed_diagram, with_ports
from flowgraph.loading import LazyModule
from flowgraph.model.errors import GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor
from flowgraph.model.operators.delay import tokens_in
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import as_token
from flowgraph.nodes import Delay, Gain, Sum
from flowgraph.systems.state_space import dual_of

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = LazyModule("networkx")


def transpose(graph: Graph, *, shapes: PortShapes | None = None) -> Graph:
    """The transposed graph: its inputs bear the names of the outputs, and the reverse.

    A diagram of Gain, Sum and Delay nodes keeps its structure with every edge reversed. Any other
    linear graph comes back in state-space form. Time is reversed too: where coefficients have
    stages, feed the last sample first.

    Parameters
    ----------
    graph : Graph
        A linear graph.
    shapes : mapping, optional
        The shape of each input's tokens, by name, as in `Realization.from_graph`.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.architectures.direct_form([1, 2])
    >>> fg.run(fg.transpose(g), {"y": [1, 0, 0]})["u"]
    array([1., 2., 0.])
    """
    lengths = delay_lines(graph)
    found = probe(with_unit_delays(graph, lengths), shapes, None)
    if _is_plain_diagram(graph, found):
        delay_for = functools.partial(_empty_delay, found, lengths)
        return transposed_diagram(found.machine.netlist, delay_for)
    if lengths:
        found = probe(graph, shapes, None)
    dual = dual_of(found.system)
    core = folded(dual, np.zeros(first_state(dual)))
    if any(
        len(tokens) > 1
        for ports in (found.inputs[0], found.outputs[0])
        for tokens in ports.values()
    ):
        raise GraphError(
            f"{graph.name!r} is multirate. Transpose its realization instead, with .T."
        )
    return _ported(core, found.outputs[::-1], found.inputs[::-1], graph)


def reverse_arrow(graph: Graph, *, shapes: PortShapes | None = None) -> Graph:
    """The inverse graph (fig. 5.4): from the outputs, under their names, back to the inputs.

    Parameters
    ----------
    graph : Graph
        A linear graph whose feed-through is square and regular.
    shapes : mapping, optional
        The shape of each input's tokens, by name, as in `Realization.from_graph`.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.architectures.direct_form([1, 2])
    >>> fg.run(fg.reverse_arrow(g), {"y": [1, 3, 2]})["u"]
    array([1., 1., 0.])
    """
    found = probe(graph, shapes, None)
    core = reversed_arrow(found.system, np.zeros(first_state(found.system)))
    return _ported(core, found.outputs, found.inputs, graph)


def _ported(core: Graph, inputs: list[Shapes], outputs: list[Shapes], graph: Graph) -> Graph:
    if not graph.inputs or not graph.outputs:
        raise GraphError(f"{graph.name!r} lacks inputs or outputs. Give it both.")
    return with_ports(core, inputs[0], outputs)


def _empty_delay(found: Probed, lengths: Mapping[str, int], actor: Actor) -> Delay:
    """A delay of zeros, in the shape that this one holds after the last stage."""
    assert isinstance(actor.node, Delay)
    held = tokens_in(actor.node, as_token(found.machine.cells[actor].state))
    return Delay(np.zeros(held[0].shape), length=lengths.get(actor.name, actor.node.length))


def _is_plain_diagram(graph: Graph, found: Probed) -> bool:
    netlist = found.machine.netlist
    # The transpose of spreading a scalar over an array is a sum over its entries, not a fork.
    is_mixed = len({shape for shapes in found.inputs[0].values() for shape in shapes}) > 1
    for actor in netlist.actors:
        node = actor.node
        if type(node) is Gain and node.coefficients:
            value = node.coefficients["gain"]
            ranks = {
                len(s)
                for s in (value.shapes if isinstance(value, Stages) else [as_token(value).shape])
            }
            on_arrays = all(period.shapes.get(actor) for period in found.periods)
            fits = on_arrays and (node.elementwise or ranks == {2})
            if not (ranks == {0} or fits) or (
                isinstance(value, Stages) and len(value) != len(found.periods)
            ):
                return False
        elif type(node) not in (Sum, Delay) or (getattr(node, "broadcast", False) and is_mixed):
            return False
    if any(link.initial or link.capacity for link in netlist.links):
        return False
    flow = graph.to_networkx()
    useful = nx.bfs_layers(flow.reverse(copy=False), [("output", name) for name in graph.outputs])
    return sum(map(len, useful)) == len(flow)
