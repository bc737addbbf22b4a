"""The parts of a filter meet by the names of their ports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire


def inputs(graph: Graph, *names: str) -> list[Wire]:
    """Make several inputs."""
    return [graph.input(name) for name in names]


def outputs(graph: Graph, **wires: Wire | Array) -> None:
    """Make several outputs. To a type checker, what numpy makes of a wire is an array."""
    for name, wire in wires.items():
        graph.output(name, wire)


def wire_in(graph: Graph, parts: Sequence[Graph], given: Mapping[str, Wire]) -> dict[str, Wire]:
    """Add the parts, drive each input by the wire of its name, and return all wires by name.

    A name is that of a ``given`` wire, or of an output of some part. Any other becomes an input
    of the graph.
    """
    placed = [graph.add(part) for part in parts]
    wires = {**given, **{wire.port: wire for each in placed for wire in each}}
    for part, each in zip(parts, placed, strict=True):
        for name in part.inputs:
            if name not in wires:
                wires[name] = graph.input(name)
            graph.connect(wires[name], each[name])
    return wires
