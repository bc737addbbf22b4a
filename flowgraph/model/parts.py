"""What a graph is made of: placed nodes and edges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from flowgraph.model.errors import GraphError, UnknownName, listing, suggestion
from flowgraph.model.location import Location, caller
from flowgraph.model.node import Behaviour, Node, behaviour_of
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Port, Wire

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


@dataclass(frozen=True, slots=True, eq=False)
class Edge:
    """A FIFO from a wire to a port."""

    source: Wire
    target: Port
    initial: tuple[Token, ...]
    capacity: int | None
    location: Location


class Placed:
    """A node, or a graph, in its place in a graph. Its ports are attributes or items.

    A node with one input has it as ``inp`` too, and one with one output as ``out``.
    """

    __slots__ = ("_behaviour", "_graph", "_is_named", "_location", "name", "node")

    def __init__(self, graph: Graph, name: str, node: Node | Graph, is_named: bool) -> None:
        self.name, self._is_named = name, is_named
        self.node = node
        self._graph = graph
        self._behaviour = behaviour_of(node) if isinstance(node, Node) else None
        self._location = caller()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.name, self.node, self._graph, self._location, self._is_named

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.name, self.node, self._graph, self._location, self._is_named = state
        self._behaviour = behaviour_of(self.node) if isinstance(self.node, Node) else None

    def __getitem__(self, port: str) -> Any:
        inputs, outputs = ports_of(self)
        if port not in inputs and port not in outputs:
            only = {"inp": inputs, "out": outputs}.get(port, ())
            if len(only) != 1:
                raise UnknownName(
                    f"{self.name!r} ({self._location}) has no port {port!r}. Its inputs are "
                    f"{listing(inputs)}; its outputs are {listing(outputs)}."
                    + suggestion(port, inputs + outputs)
                )
            port = only[0]
        return (Port if port in inputs else Wire)(self._graph, self.name, port)

    def __getattr__(self, port: str) -> Any:
        if port.startswith("_"):
            raise AttributeError(port)
        return self[port]

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise GraphError(
            f"{self.name!r} is a node, not a wire ({caller()}). Compute with one of its output "
            f"ports: {listing(ports_of(self)[1])}."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __matmul__ = __rmatmul__ = __neg__ = __array_ufunc__ = __array__ = _refuse

    def __repr__(self) -> str:
        inputs, outputs = ports_of(self)
        return f"<{self.name}: {', '.join(inputs)} -> {', '.join(outputs)}>"


def ports_of(placed: Placed) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the input ports and of the output ports."""
    described: Any = placed._behaviour or placed.node
    return described.inputs, described.outputs


def details_of(placed: Placed) -> tuple[Behaviour | None, Location]:
    """The behaviour (None for a graph), and the user's line. They are kept clear of port names."""
    return placed._behaviour, placed._location
