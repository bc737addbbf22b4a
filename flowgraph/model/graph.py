"""Graphs: nodes, edges and named inputs and outputs."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import ArrayLike

from flowgraph.model import expressions, hooks
from flowgraph.model.contents import Contents, checked_name, nested_graphs
from flowgraph.model.ends import End, Port, call_on_wires, ends_in
from flowgraph.model.errors import GraphError, counted, listing, whole
from flowgraph.model.expressions import Term
from flowgraph.model.geometry import Geometry, Part
from flowgraph.model.hooks import Displayed
from flowgraph.model.location import caller
from flowgraph.model.node import FunctionNode, Node
from flowgraph.model.operators.apply import Apply
from flowgraph.model.operators.delay import Delay
from flowgraph.model.operators.integrator import Integrator, Limits
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.parts import Edge, Member, Placed, member_of, ports_of
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.tokens import Token, frozen
from flowgraph.model.wire import Integral, State, Wire

if TYPE_CHECKING:
    import networkx as nx


class LinearSystem(Protocol):
    """A `Realization` or a `ContinuousSystem`."""

    def to_scipy(self) -> object: ...


class PeersSystem(Protocol):
    """A linear system of scipy.signal or python-control."""

    @property
    def dt(self) -> object: ...


class Graph(Displayed):
    """A computation: nodes that are joined by FIFO edges.

    Write it as its equations, on the wires that `input`, `state` and `parameter` give. It holds no
    run state, so it can run any number of times, and be a node of other graphs.

    Parameters
    ----------
    name : str
        The name in diagrams and messages.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("smoother")
    >>> last = g.state(0.0)
    >>> last.next = 0.1 * g.input("u") + 0.9 * last
    >>> g.output("y", last.next)
    >>> fg.run(g, {"u": [1, 1, 1]})["y"]
    array([0.1  , 0.19 , 0.271])
    """

    def __init__(self, name: str = "graph") -> None:
        self.name = checked_name(name, "a graph")
        self._stems: dict[str, int] = {}  # the number at which the search for a free name starts
        self.contents = Contents()
        """For the library's own use.

        :meta private:
        """
        self.geometry = Geometry()
        """For the library's own use.

        :meta private:
        """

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

    def output(
        self, name: str, wire: Wire | ArrayLike, *, initial: Iterable[ArrayLike] = ()
    ) -> None:
        """Make the tokens of ``wire`` an output of the graph, behind any ``initial`` ones.

        A list of wires is stacked into a vector.
        """
        self._check_new_terminal(name)
        port = Port(self, None, name)
        self.connect(wire, port, initial=initial)
        self.contents.outputs[name] = port

    def state(
        self, initial: ArrayLike | Stages = 0.0, *, name: str | None = None, length: int = 1
    ) -> State:
        """Make a state: use its value now, and say later what its ``next`` value is.

        Parameters
        ----------
        initial : number, array or Stages
            The value at the first sample. It has the shape of the signal, so give
            ``np.zeros(n)`` for a vector.
        name : str, optional
            The name in diagrams, and for ``probe=``.
        length : int
            How many samples later ``next`` appears. Above 1, the state is a delay line, and
            ``Stages(values)`` fills it.

        Returns
        -------
        Wire
            The output of a `nodes.Delay`. Setting its attribute ``next`` closes the loop.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph("accumulator")
        >>> total = g.state(0.0)
        >>> total.next = total + g.input("u")
        >>> g.output("y", total.next)
        >>> fg.run(g, {"u": [1, 2, 3]})["y"]
        array([1., 3., 6.])
        """
        return State(self, self.add(Delay(initial, length=length), name=name).name, "out")

    def integrator(
        self, initial: ArrayLike = 0.0, *, name: str | None = None, limits: Limits | None = None
    ) -> Integral:
        """Make a state in continuous time: use its value now, and give its ``derivative`` later.

        Parameters
        ----------
        initial : number or array
            The value at the start. It has the shape of the signal, so give ``np.zeros(n)`` for a
            vector.
        name : str, optional
            The name in diagrams, and for ``probe=``.
        limits : pair, optional
            The lowest and the highest value, each a number, an array or None. At a limit the state
            stands still until its derivative points back.

        Returns
        -------
        Wire
            The output of a `nodes.Integrator`. Setting its attribute ``derivative`` closes the
            loop, and its method ``reset(when=, to=)`` makes it jump at events.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph("tank")
        >>> level = g.integrator(0.0, limits=(0, 2))
        >>> level.derivative = g.input("flow")
        >>> g.output("level", level)
        >>> fg.run(fg.discretize(g, 1.0, method="rk4"), {"flow": [1.5, 1.5, -3, 0]})["level"]
        array([0. , 1.5, 2. , 0. ])
        """
        return Integral(self, self.add(Integrator(initial, limits=limits), name=name).name, "out")

    def parameter(self, name: str, value: ArrayLike) -> Wire:
        """Make a value that a run can set by name, with no rebuilding and no compiling.

        Parameters
        ----------
        name : str
            The key in ``parameters=``. From an outer graph it is a path, as in ``"plant/gain"``.
        value : number or array
            The value unless a run sets another, which must have the same shape.

        Returns
        -------
        Wire
            It gives the value at every sample, at whatever rate it is read.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> g.output("y", g.parameter("volume", 0.5) * g.input("u"))
        >>> fg.run(g, {"u": [1, 2]}, parameters={"volume": 3})["y"]
        array([3., 6.])
        """
        wire: Wire = self.add(Parameter(name, value)).out
        self.contents.known[wire] = expressions.known(value)
        return wire

    def add(
        self,
        node: Node | Graph | LinearSystem | PeersSystem,
        /,
        *wires: Wire | ArrayLike,
        name: str | None = None,
    ) -> Placed:
        """Place a node, a graph or a linear system, and connect wires to its first inputs.

        Calling it on wires does the same. Use ``add`` for a source, for a system of scipy or
        python-control, and where an input is only connected later, round a loop.

        Parameters
        ----------
        node : Node, Graph or linear system
            A system gets the ports ``u`` and ``y``. With one input and one output, it maps
            scalars to scalars.
        *wires : Wire
            They go to the inputs in order. `connect` drives the others.
        name : str, optional
            The name in diagrams, paths and messages.

        Returns
        -------
        placed node
            Its ports are its attributes or items. A sole input is also ``inp``, and a sole
            output ``out``.

        Examples
        --------
        >>> import scipy.signal
        >>> import flowgraph as fg
        >>> g = fg.Graph("loop")
        >>> plant = g.add(scipy.signal.dlti([1], [1, -1]), name="plant")
        >>> g.connect(0.5 * (g.input("r") - plant.y), plant.u)
        >>> g.output("y", plant.y)
        >>> fg.run(g, {"r": [1, 1, 1]})["y"]
        array([0.  , 0.5 , 0.75])
        """
        part = self._addable(node)
        for wire in wires:
            self.check_signal(wire)
        title = self._name_for(part, name)
        return self._join(title, Member.of(part, self, name is not None, caller()), wires)

    def add_checked(self, node: Node, wires: Sequence[Wire]) -> Placed:
        """`add`, for wires that are known to be of this graph.

        :meta private:
        """
        return self._join(self._free_name(node), Member.of(node, self, False, caller()), wires)

    def _join(self, name: str, member: Member, signals: Sequence[Wire | ArrayLike]) -> Placed:
        """Take a node in, with checked signals on its first inputs."""
        placed, inputs, here = Placed(name, member), member.ports[0], member.location
        if len(signals) > len(inputs):
            raise GraphError(
                f"{placed.name!r} ({here}) has {counted(len(inputs), 'input')} "
                f"({listing(inputs)}), but was given {counted(len(signals), 'wire')}. Pass fewer."
            )
        self.contents.add_node(placed)
        for signal, port in zip(signals, inputs, strict=False):
            inlet = name, port
            self.contents.edges[inlet] = Edge(self._as_wire(signal), inlet, (), None, here)
        return placed

    def _as_wire(self, signal: Wire | ArrayLike) -> Wire:
        return signal if isinstance(signal, Wire) else expressions.as_wires(self, [signal])[0]

    def __call__(self, /, *operands: Term, **named: Term | str) -> Any:
        """Add this graph to the graph of the wires, and connect them to its inputs.

        Wires go to the inputs in order, or by name, and ``name=`` names this use of the graph.
        With one output the result is that wire. With several it is the placed node, which unpacks.
        """
        return call_on_wires(self, operands, named)

    def place_call(
        self, node: object, operands: Sequence[object], named: Mapping[str, object]
    ) -> Wire | Placed:
        """Add what was called on wires of this graph.

        :meta private:
        """
        part, by_port = self._addable(node), dict(named)
        member = Member.of(part, self, False, caller())
        inputs = tuple(member.ports[0])
        name = None if "name" in inputs else by_port.pop("name", None)
        title, member.is_named = self._name_for(part, name), name is not None
        if len(operands) > len(inputs) or set(by_port) != set(inputs[len(operands) :]):
            by_name = f", and {listing(by_port)} by name" if by_port else ""
            raise GraphError(
                f"{title!r} ({caller()}) has {counted(len(inputs), 'input')} ({listing(inputs)}), "
                f"but was called with {counted(len(operands), 'wire')}{by_name}. Give each input "
                "one; to connect some later, use g.add and g.connect."
            )
        wires = expressions.as_wires(self, [*operands, *map(by_port.get, inputs[len(operands) :])])
        if title in self.contents.nodes:  # the operands have added a node of that name
            title = self._name_for(part, name)
        placed = self._join(title, member, wires)
        outputs = list(placed)
        return outputs[0] if len(outputs) == 1 else placed

    def _name_for(self, part: Node | Graph, name: object) -> str:
        """The user's name for a node if it is free; without one, a name of its kind."""
        if name is None:
            return self._free_name(part)
        if (chosen := checked_name(name, "a node")) in self.contents.nodes:
            taken = member_of(self.nodes[chosen]).location
            raise GraphError(
                f"{self.name!r} already has a node {name!r} ({taken}). Choose another name."
            )
        return chosen

    def connect(
        self,
        source: Wire | ArrayLike,
        target: End,
        *,
        capacity: int | None = None,
        initial: Iterable[ArrayLike] = (),
    ) -> None:
        """Lay a FIFO from a wire to an input port, with ``initial`` tokens, oldest first."""
        self.check_signal(source)
        self._check_end(target, Port)
        assert isinstance(target, Port)
        here = caller()
        if (taken := self.contents.edge_to(target)) is not None:
            raise GraphError(
                f"the port {target} is driven twice: by {taken.source} ({taken.location}) and by "
                f"{source!s} ({here}). Add the two with a Sum, or interleave them with a Join."
            )
        tokens: tuple[Token, ...] = ()
        if not isinstance(initial, tuple) or initial:
            tokens = tuple(chain.from_iterable(map(frozen, as_runs(initial, "initial"))))
        if capacity is not None:
            capacity = whole(f"the capacity of {source!s} -> {target} ({here})", capacity, 1)
            if capacity < len(tokens):
                raise GraphError(
                    f"the edge {source!s} -> {target} ({here}) has {len(tokens)} initial tokens, "
                    f"but capacity {capacity}. Raise the capacity."
                )
        inlet = target.node, target.port
        self.contents.edges[inlet] = Edge(self._as_wire(source), inlet, tokens, capacity, here)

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
        return hooks.to_networkx(self, flatten)

    def __repr__(self) -> str:
        return (
            f"<Graph {self.name!r}: {counted(len(self.contents.nodes), 'node')}; "
            f"inputs {listing(self.inputs)}; outputs {listing(self.outputs)}>"
        )

    def _check_new_terminal(self, name: str) -> None:
        if (
            checked_name(name, "an input or output") in self.contents.inputs
            or name in self.contents.outputs
        ):
            role = "input" if name in self.contents.inputs else "output"
            raise GraphError(
                f"{self.name!r} already has an {role} {name!r} ({caller()}). Choose another name."
            )

    def check_signal(self, signal: object) -> None:
        """Refuse anything but a wire of this graph, or a list with some.

        :meta private:
        """
        if isinstance(signal, Wire) and signal.graph is self:
            return
        ends: Sequence[object] = ends_in(signal)
        for end in ends or [signal]:
            self._check_end(end, Wire)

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
                if self.contents.compared_at is not None:
                    mend += (
                        f" To compare two signals ({self.contents.compared_at}), write np.equal."
                    )
            raise GraphError(f"expected {role} at {caller()}, but got {found}. {mend}")
        if end.graph is not self:
            raise GraphError(
                f"{end} belongs to the graph {end.graph.name!r}, not to {self.name!r} "
                f"({caller()}). Add that graph as a node, and use the ports that add() returns."
            )

    def _addable(self, node: object) -> Node | Graph:
        if isinstance(node, Graph):
            if self in nested_graphs(node):
                raise GraphError(
                    f"{self.name!r} would contain itself ({caller()}). Feed back with an edge."
                )
        elif not isinstance(node, Node):
            if (system := hooks.graph_of_system(node)) is not None:
                return system
            if isinstance(node, type) and issubclass(node, Node):
                mend = f"Make an instance: {node.__name__}(...)."
            elif callable(node):
                mend = "Wrap the function with fg.node."
            else:
                mend = "Give a node, a graph or a linear system."
            raise GraphError(f"cannot add {node!r} to {self.name!r} ({caller()}). {mend}")
        return node

    def _free_name(self, node: Node | Graph) -> str:
        if isinstance(node, (Graph, FunctionNode, Apply, Parameter)):
            stem = node.name
        else:
            stem = type(node).__name__.lower()
        count = self._stems.get(stem, 1)
        while (name := f"{stem}_{count}" if count > 1 else stem) in self.contents.nodes:
            count += 1
        self._stems[stem] = count
        return name
