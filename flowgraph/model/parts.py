"""What a graph is made of: placed nodes and edges."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from flowgraph.model.behaviour import Behaviour, behaviour_of
from flowgraph.model.ends import Port
from flowgraph.model.errors import GraphError, UnknownName, listing, suggestion
from flowgraph.model.location import Location, caller
from flowgraph.model.node import Node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire

if TYPE_CHECKING:
    from flowgraph.model.graph import Graph


Inlet: TypeAlias = tuple[str | None, str]
"""A node and one of its input ports, by their names. With no node, it is an output of the graph."""


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Edge:
    """A FIFO from a wire to a port."""

    source: Wire
    inlet: Inlet
    initial: tuple[Token, ...]
    capacity: int | None
    location: Location

    @property
    def target(self) -> Port:
        """The port that it drives."""
        return Port(self.source.graph, *self.inlet)

    def __repr__(self) -> str:
        shown = ("source", "target", "initial", "capacity", "location")
        return f"Edge({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


@dataclass(slots=True, eq=False)
class Member:
    """What the library knows of one use of a node. It is kept clear of the names of ports."""

    node: Node | Graph
    graph: Graph
    behaviour: Behaviour | None  # None for a nested graph
    location: Location
    is_named: bool  # by the user, and not automatically

    @classmethod
    def of(
        cls, node: Node | Graph, graph: Graph, is_named: bool, location: Location | None = None
    ) -> Member:
        """Check a node, and note the user's line."""
        behaviour = behaviour_of(node) if isinstance(node, Node) else None
        return cls(node, graph, behaviour, location or caller(), is_named)

    @property
    def ports(self) -> tuple[Collection[str], Collection[str]]:
        """The names of the inputs and the outputs, in order, without copying those of a graph."""
        if self.behaviour is not None:
            return self.behaviour.inputs, self.behaviour.outputs
        assert not isinstance(self.node, Node)
        return self.node.contents.inputs, self.node.contents.outputs

    def __reduce__(self) -> tuple[object, ...]:
        return Member.of, (self.node, self.graph, self.is_named, self.location)


class Placed:
    """A node, or a graph, in its place in a graph. Its ports are attributes or items.

    A node with one input has it as ``inp`` too, and one with one output as ``out``. Its outputs
    unpack in their order, as in ``b, a = rotor``.
    """

    __slots__ = ("_member", "name", "node")

    def __init__(self, name: str, member: Member) -> None:
        self.name, self.node, self._member = name, member.node, member

    def __getitem__(self, port: str) -> Any:
        inputs, outputs = self._member.ports
        if not isinstance(port, str) or (port not in inputs and port not in outputs):
            only = {"inp": inputs, "out": outputs}.get(port, ())
            if len(only) != 1:
                raise UnknownName(
                    f"{self.name!r} ({self._member.location}) has no port {port!r}. Its inputs are "
                    f"{listing(inputs)}; its outputs are {listing(outputs)}."
                    + suggestion(port, [*inputs, *outputs])
                )
            (port,) = only
        return (Port if port in inputs else Wire)(self._member.graph, self.name, port)

    def __getattr__(self, port: str) -> Any:
        if port.startswith("_"):
            raise AttributeError(port)
        return self[port]

    def __iter__(self) -> Iterator[Wire]:
        return (Wire(self._member.graph, self.name, port) for port in self._member.ports[1])

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise GraphError(
            f"{self.name!r} is a node, not a wire ({caller()}). Compute with one of its output "
            f"ports: {listing(ports_of(self)[1])}."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __matmul__ = __rmatmul__ = __neg__ = __array_ufunc__ = __array__ = _refuse
    __rtruediv__ = __pow__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def __repr__(self) -> str:
        inputs, outputs = ports_of(self)
        return f"<{self.name}: {', '.join(inputs)} -> {', '.join(outputs)}>"


def member_of(placed: Placed) -> Member:
    """The one door to a placed node's details, since any attribute could hide a port."""
    return placed._member  # noqa: SLF001


def ports_of(placed: Placed) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the input ports and of the output ports."""
    inputs, outputs = member_of(placed).ports
    return tuple(inputs), tuple(outputs)
