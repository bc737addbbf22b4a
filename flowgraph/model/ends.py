"""The two ends of an edge, and calling something on wires to add it to their graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flowgraph.model.errors import GraphError
from flowgraph.model.location import caller
from flowgraph.model.tokens import Valueless

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


@dataclass(frozen=True, slots=True, repr=False)
class End(Valueless):
    """A port of a node in a graph. With no node, it is an input or output of the graph."""

    graph: Graph
    node: str | None
    port: str

    def __str__(self) -> str:
        return self.port if self.node is None else f"{self.node}.{self.port}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self} in {self.graph.name!r}>"


class Port(End):
    """Where tokens arrive. `Graph.connect` drives it with one wire."""

    __slots__ = ()


def ends_in(nest: object) -> list[End]:
    """The wires and ports in nested lists, tuples or object arrays."""
    if isinstance(nest, End):
        return [nest]
    if isinstance(nest, np.ndarray):
        return ends_in(nest.tolist()) if nest.dtype == object else []
    ends = []
    for item in nest if isinstance(nest, (list, tuple)) else ():
        ends += [item] if isinstance(item, End) else ends_in(item)
    return ends


def has_wire(nest: object) -> bool:
    """Whether a value is a wire, or holds one."""
    return isinstance(nest, End) or bool(ends_in(nest))


def call_on_wires(part: object, operands: Sequence[object], named: Mapping[str, object]) -> Any:
    """Add a node, a graph or a linear system to the graph of the wires that it was called on.

    The result is a wire or a placed node, by the number of outputs, which no type can say.
    """
    for end in ends_in([*operands, *named.values()]):
        return end.graph.place_call(part, operands, named)
    raise GraphError(
        f"{part!r} was called without a wire ({caller()}), so it has no graph to go into. Pass it "
        "wires; add a source with g.add(source).out; or run a graph on numbers with fg.run."
    )
