"""Graphs: nodes, edges and named inputs and outputs."""

from __future__ import annotations

import numbers
import pkgutil
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from flowgraph.model.contents import Contents, nested_graphs
from flowgraph.model.ends import End, Port
from flowgraph.model.errors import GraphError, counted, listing, whole
from flowgraph.model.geometry import Geometry, Part
from flowgraph.model.hooks import Displayed
from flowgraph.model.location import caller
from flowgraph.model.node import FunctionNode, Node
from flowgraph.model.parts import Edge, Member, Placed, member_of, ports_of
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import frozen
from flowgraph.model.wire import Wire

if TYPE_CHECKING:
    import networkx as nx


class Graph(Displayed):
    """A description of a computation. It holds no run state, and can be a node of other graphs."""

    def __init__(self, name: str = "graph") -> None:
        self.name = _checked_name(name, "a graph")
        self._stems: Counter[str] = Counter()
        self.contents = Contents()
        """For the library's own use. :meta private:"""
        self.geometry = Geometry()
        """For the library's own use. :meta private:"""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs, in the order they were made."""
        return tuple(self.contents.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs, in the order they were made."""
        return tuple(self.contents.outputs)

    @property
    def nodes(self) -> Mapping[str, Placed]:
        """What `add` returned, by name."""
        return MappingProxyType(self.contents.nodes)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The edges, each with ``source``, ``target``, ``initial`` and ``capacity``."""
        return tuple(self.contents.edges.values())

    def input(self, name: str) -> Wire:
        """Make an input of the graph, and return the wire that carries it."""
        self._check_new_terminal(name)
        self.contents.inputs[name] = Wire(self, None, name)
        return self.contents.inputs[name]

    def output(self, name: str, wire: Wire, *, initial: Iterable[Any] = ()) -> None:
        """Make the tokens of ``wire`` an output of the graph, behind any ``initial`` ones."""
        self._check_new_terminal(name)
        port = Port(self, None, name)
        self.connect(wire, port, initial=initial)
        self.contents.outputs[name] = port

    def add(self, node: Node | Graph, /, *wires: End, name: str | None = None) -> Placed:
        """Place a node or a graph, and connect ``wires`` to its first inputs in order."""
        self._check_addable(node)
        for wire in wires:
            self._check_end(wire, Wire)
        if name is not None and _checked_name(name, "a node") in self.contents.nodes:
            taken = member_of(self.nodes[name]).location
            raise GraphError(
                f"{self.name!r} already has a node {name!r} ({taken}). Choose another name."
            )
        placed = Placed(name or self._free_name(node), Member.of(node, self, name is not None))
        inputs, _ = ports_of(placed)
        if len(wires) > len(inputs):
            raise GraphError(
                f"{placed.name!r} ({caller()}) has {counted(len(inputs), 'input')} "
                f"({listing(inputs)}), but was given {counted(len(wires), 'wire')}. Pass fewer."
            )
        self.contents.add_node(placed)
        for wire, port in zip(wires, inputs, strict=False):
            self.connect(wire, Port(self, placed.name, port))
        return placed

    def connect(
        self, source: End, target: End, *, capacity: int | None = None, initial: Iterable[Any] = ()
    ) -> None:
        """Lay a FIFO from a wire to an input port, with ``initial`` tokens, oldest first."""
        self._check_end(source, Wire)
        self._check_end(target, Port)
        assert isinstance(source, Wire)
        assert isinstance(target, Port)
        here = caller()
        if (taken := self.contents.edges.get(target)) is not None:
            raise GraphError(
                f"the port {target} is driven twice: by {taken.source} ({taken.location}) and by "
                f"{source} ({here}). Add the two with a Sum, or interleave them with a Join."
            )
        runs = [] if isinstance(initial, tuple) and not initial else as_runs(initial, "initial")
        tokens = tuple(token for run in runs for token in frozen(run))
        if capacity is not None:
            capacity = whole(f"the capacity of {source} -> {target} ({here})", capacity, 1)
            if capacity < len(tokens):
                raise GraphError(
                    f"the edge {source} -> {target} ({here}) has {len(tokens)} initial tokens, "
                    f"but capacity {capacity}. Raise the capacity."
                )
        self.contents.edges[target] = Edge(source, target, tokens, capacity, here)

    def place(self, part: Placed | Wire | str, x: float, y: float) -> None:
        """Say where diagrams put something: in column ``x`` and row ``y``, counted downward.

        It is a node, the wire that a node or input gives, or the name of a node, input or output.
        What has no place goes beside its neighbours.
        """
        key = self._part(part)
        if key is None:
            raise GraphError(
                f"{self.name!r} has no {part!r} to place ({caller()}). Give one of its nodes, wires or names."
            )
        if not all(isinstance(v, numbers.Real) and abs(v) < 1e6 for v in (x, y)):
            raise GraphError(
                f"the place is ({x!r}, {y!r}) ({caller()}). Give a column and a row, as numbers."
            )
        self.geometry.place(key, x, y)

    def _part(self, part: Placed | Wire | str) -> Part | None:
        """What `place` was given, as the geometry knows it; None if it is not in this graph."""
        if isinstance(part, Placed):
            return part.name if member_of(part).graph is self else None
        if isinstance(part, End):
            self._check_end(part, Wire)
            return (part.port,) if part.node is None else part.node
        if isinstance(part, str) and part in self.contents.nodes:
            return part
        return (part,) if part in self.inputs + self.outputs else None

    def to_networkx(self, *, flatten: bool = True) -> nx.MultiDiGraph[Hashable]:
        """The graph as a ``networkx.MultiDiGraph``, with nested graphs opened or left closed.

        A node's key is its name, with attributes ``kind="node"`` and ``node``. Inputs and outputs
        have the keys ``("input", name)`` and ``("output", name)``. An edge has ``source_port``,
        ``target_port``, ``initial`` and ``capacity``.
        """
        export = pkgutil.resolve_name("flowgraph.model.networkx_export:to_networkx")
        exported: nx.MultiDiGraph[Hashable] = export(self, flatten)
        return exported

    def __repr__(self) -> str:
        return (
            f"<Graph {self.name!r}: {counted(len(self.contents.nodes), 'node')}; "
            f"inputs {listing(self.inputs)}; outputs {listing(self.outputs)}>"
        )

    def _check_new_terminal(self, name: str) -> None:
        if (
            _checked_name(name, "an input or output") in self.contents.inputs
            or name in self.contents.outputs
        ):
            role = "input" if name in self.contents.inputs else "output"
            raise GraphError(
                f"{self.name!r} already has an {role} {name!r} ({caller()}). Choose another name."
            )

    def _check_end(self, end: object, wanted: type[End]) -> None:
        if not isinstance(end, wanted):
            role = "a wire (an output port)" if wanted is Wire else "an input port"
            if isinstance(end, Placed):
                names = ports_of(end)[wanted is Wire]
                found, mend = f"the node {end.name!r}", f"Pick one of its ports: {listing(names)}."
            elif isinstance(end, End):
                found, mend = (
                    str(end),
                    "Edges run from a wire to an input: connect(source, target).",
                )
            else:
                found, mend = repr(end), "To bring in a value, add a nodes.Constant."
            raise GraphError(f"expected {role} at {caller()}, but got {found}. {mend}")
        if end.graph is not self:
            raise GraphError(
                f"{end} belongs to the graph {end.graph.name!r}, not to {self.name!r} "
                f"({caller()}). Add that graph as a node, and use the ports that add() returns."
            )

    def _check_addable(self, node: object) -> None:
        if isinstance(node, Graph):
            if self in nested_graphs(node):
                raise GraphError(
                    f"{self.name!r} would contain itself ({caller()}). Feed back with an edge."
                )
        elif not isinstance(node, Node):
            if isinstance(node, type) and issubclass(node, Node):
                mend = f"Make an instance: {node.__name__}(...)."
            elif callable(node):
                mend = "Wrap the function with fg.node."
            else:
                mend = "Give a node or a graph."
            raise GraphError(f"cannot add {node!r} to {self.name!r} ({caller()}). {mend}")

    def _free_name(self, node: Node | Graph) -> str:
        named = isinstance(node, Graph | FunctionNode)
        stem: str = node.name if named else type(node).__name__.lower()  # type: ignore[union-attr]
        while True:
            count = self._stems[stem]
            name = f"{stem}_{count + 1}" if count else stem
            if name not in self.contents.nodes:
                return name
            self._stems[stem] += 1


def _checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name:
        raise GraphError(f"the name of {what} is {name!r} ({caller()}). Give a non-empty string.")
    return name
