"""Graphs: nodes, edges and named inputs and outputs."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import lazy_loader

from flowgraph.model.display import Displayed
from flowgraph.model.errors import GraphError, counted, listing, whole
from flowgraph.model.location import caller
from flowgraph.model.netlist import flatten_graph
from flowgraph.model.node import FunctionNode, Node
from flowgraph.model.parts import Edge, Placed, ports_of
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import frozen
from flowgraph.model.wire import End, Port, Wire

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = lazy_loader.load("networkx")


class Graph(Displayed):
    """A description of a computation. It holds no run state, and can be a node of other graphs."""

    def __init__(self, name: str = "graph") -> None:
        self.name = _checked_name(name, "a graph")
        self._inputs: dict[str, Wire] = {}
        self._outputs: dict[str, Port] = {}
        self._nodes: dict[str, Placed] = {}
        self._edges: dict[Port, Edge] = {}
        self._stems: Counter[str] = Counter()
        self._subgraphs: set[Graph] = set()
        # For pictures only. Nodes are keyed by name, and inputs and outputs by (name,).
        self._places: dict[Hashable, tuple[float, float]] = {}
        self._hushed: set[Hashable] = set()  # wired to so many placed nodes that no wire is drawn
        self._entries: dict[str, list[tuple[Any, Any]]] = {}  # what a rotor turns, at each step

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs, in the order they were made."""
        return tuple(self._inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs, in the order they were made."""
        return tuple(self._outputs)

    @property
    def nodes(self) -> Mapping[str, Placed]:
        """What `add` returned, by name."""
        return MappingProxyType(self._nodes)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The edges, each with ``source``, ``target``, ``initial`` and ``capacity``."""
        return tuple(self._edges.values())

    def input(self, name: str) -> Wire:
        """Make an input of the graph, and return the wire that carries it."""
        self._check_new_terminal(name)
        self._inputs[name] = Wire(self, None, name)
        return self._inputs[name]

    def output(self, name: str, wire: Wire, *, initial: Iterable[Any] = ()) -> None:
        """Make the tokens of ``wire`` an output of the graph, behind any ``initial`` ones."""
        self._check_new_terminal(name)
        port = Port(self, None, name)
        self.connect(wire, port, initial=initial)
        self._outputs[name] = port

    def add(self, node: Node | Graph, /, *wires: End, name: str | None = None) -> Placed:
        """Place a node or a graph, and connect ``wires`` to its first inputs in order."""
        self._check_addable(node)
        for wire in wires:
            self._check_end(wire, Wire)
        if name is not None and _checked_name(name, "a node") in self._nodes:
            raise GraphError(
                f"{self.name!r} already has a node {name!r} ({self._nodes[name]._location}). "
                "Choose another name."
            )
        placed = Placed(self, name or self._free_name(node), node, name is not None)
        inputs, _ = ports_of(placed)
        if len(wires) > len(inputs):
            raise GraphError(
                f"{placed.name!r} ({caller()}) has {counted(len(inputs), 'input')} "
                f"({listing(inputs)}), but was given {counted(len(wires), 'wire')}. Pass fewer."
            )
        self._nodes[placed.name] = placed
        if isinstance(node, Graph):
            self._subgraphs.add(node)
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
        if (taken := self._edges.get(target)) is not None:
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
        self._edges[target] = Edge(source, target, tokens, capacity, here)

    def place(self, part: Placed | Wire | str, x: float, y: float) -> None:
        """Say where diagrams put something: in column ``x`` and row ``y``, counted downward.

        It is a node, the wire that a node or input gives, or the name of a node, input or output.
        What has no place goes beside its neighbours.
        """
        key: Hashable = part
        if isinstance(part, Placed):
            key = part.name if part._graph is self else None
        elif isinstance(part, End):
            self._check_end(part, Wire)
            key = (part.port,) if part.node is None else part.node
        elif (
            isinstance(part, str)
            and part not in self._nodes
            and (part in self._inputs or part in self._outputs)
        ):
            key = (part,)
        if not isinstance(key, tuple) and key not in self._nodes:
            raise GraphError(
                f"{self.name!r} has no {part!r} to place ({caller()}). Give one of its nodes, wires or names."
            )
        if not all(isinstance(v, numbers.Real) and abs(v) < 1e6 for v in (x, y)):
            raise GraphError(
                f"the place is ({x!r}, {y!r}) ({caller()}). Give a column and a row, as numbers."
            )
        self._places[key] = float(x), float(y)

    def to_networkx(self, *, flatten: bool = True) -> nx.MultiDiGraph[Any]:
        """The graph as a ``networkx.MultiDiGraph``, with nested graphs opened or left closed.

        A node's key is its name, with attributes ``kind="node"`` and ``node``. Inputs and outputs
        have the keys ``("input", name)`` and ``("output", name)``. An edge has ``source_port``,
        ``target_port``, ``initial`` and ``capacity``.
        """
        netlist = flatten_graph(self, depth=None if flatten else 0, complete=False)
        result: nx.MultiDiGraph[Any] = nx.MultiDiGraph(name=self.name)
        result.add_nodes_from((("input", name) for name in self.inputs), kind="input")
        for actor in netlist.actors:
            result.add_node(actor.name, kind="node", node=actor.node)
        result.add_nodes_from((("output", name) for name in self.outputs), kind="output")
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

    def __repr__(self) -> str:
        return (
            f"<Graph {self.name!r}: {counted(len(self._nodes), 'node')}; "
            f"inputs {listing(self.inputs)}; outputs {listing(self.outputs)}>"
        )

    def _nested(self) -> set[Graph]:
        """This graph and all those inside it."""
        inside, seen = [self], {self}
        while inside:
            fresh = inside.pop()._subgraphs - seen
            seen |= fresh
            inside += fresh
        return seen

    def _revision(self) -> int:
        """A number that changes whenever the graph does, since graphs only grow."""
        return sum(len(g._nodes) + len(g._edges) + len(g._inputs) for g in self._nested())

    def _check_new_terminal(self, name: str) -> None:
        if _checked_name(name, "an input or output") in self._inputs or name in self._outputs:
            role = "input" if name in self._inputs else "output"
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
            if self in node._nested():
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
            if name not in self._nodes:
                return name
            self._stems[stem] += 1


def _checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name:
        raise GraphError(f"the name of {what} is {name!r} ({caller()}). Give a non-empty string.")
    return name
