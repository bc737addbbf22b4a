"""The two ends of an edge."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


@dataclass(frozen=True, slots=True, repr=False)
class End:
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
