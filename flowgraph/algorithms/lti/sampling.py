"""Systems in continuous time, and their sampling."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.endless import reduction
from flowgraph.algorithms.matrices.from_graph import PortShapes, probe
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.architectures.continuous.diagram import is_plain
from flowgraph.architectures.continuous.runge_kutta import TABLEAUX, runge_kutta
from flowgraph.architectures.copying import keep_name, names_to_keep
from flowgraph.architectures.transposition import with_ports
from flowgraph.architectures.wiring import out, rebuilt
from flowgraph.model.errors import DataError, GraphError, counted, listing, one_of, whole
from flowgraph.model.graph import Graph, PeersSystem
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Node
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Delay, Downsample, Gain, Integrator, TransportDelay, Upsample
from flowgraph.scheduler.native.recording.state import carried
from flowgraph.scheduler.tokens.machine import machine_of
from flowgraph.systems.continuous import METHODS, read_intervals, sampled
from flowgraph.systems.conversion import Convertible, from_peer, peers_time
from flowgraph.systems.identification import Truncation
from flowgraph.systems.matrices import Matrices, constant, tolerance
from flowgraph.systems.state_space import StateSpace, as_invariant, matrices_of


class ContinuousSystem(Convertible):
    """The system ``dx/dt = A x + B u`` and ``y = C x + D u``.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, inputs). A scalar is 1x1, and a 1-D B is a column.
    C : array_like, optional
        Of shape (outputs, n); a 1-D C is a row. Without it, y is x.
    D : array_like, optional
        Of shape (outputs, inputs), by default zero.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.ContinuousSystem([[0, 1], [-4, -1]], [0, 1], [1, 0])
    <ContinuousSystem: 2 states, 1 input, 1 output>
    """

    _is_continuous = True

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike | None = None, D: ArrayLike | None = None
    ) -> None:
        C = np.eye(len(np.atleast_2d(A))) if C is None else C
        if D is None:
            D = np.zeros((len(np.atleast_2d(C)), np.shape(B)[1] if np.ndim(B) == 2 else 1))
        self._system = StateSpace(A, B, C, D)
        if self._system.stages is not None:
            raise DataError("a matrix has stages. A ContinuousSystem takes constant ones.")

    @property
    def A(self) -> Array:
        """From the state to its derivative."""
        return constant(self._system.A)

    @property
    def B(self) -> Array:
        """From the input to the state's derivative."""
        return constant(self._system.B)

    @property
    def C(self) -> Array:
        """From the state to the output."""
        return constant(self._system.C)

    @property
    def D(self) -> Array:
        """From the input to the output."""
        return constant(self._system.D)

    @classmethod
    def from_graph(cls, graph: Graph, *, shapes: PortShapes | None = None) -> Self:
        """The system of a linear diagram with integrators, as in `Realization.from_graph`."""
        check_continuous(graph)
        return cls(*matrices_of(probe(graph, shapes, None, continuous=True).system))

    def to_graph(self) -> Graph:
        """The block diagram with an Integrator. Input ``u``, output ``y``."""
        return folded(self._system, np.zeros(len(self.A)), Integrator)

    def minimal(self) -> Self:
        """The same response from the fewest states: none that only rounding can reach or see.

        Returns
        -------
        ContinuousSystem
            A system that has no state to lose keeps its basis.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.ContinuousSystem([[-1, 0], [0, -1]], [1, 1], [1, 1]).minimal()
        <ContinuousSystem: 1 state, 1 input, 1 output>
        """
        system = as_invariant(self._system, is_continuous=True)
        return type(self)(*reduction.minimal(system).matrices)

    def balanced(self, *, tol: float | None = None, max_rank: int | None = None) -> Self:
        """A minimal form of a stable system, whose Gramians both hold its Hankel singular values.

        Parameters
        ----------
        tol : float, optional
            Drop the states whose values are at most this times the largest.
        max_rank : int, optional
            Keep at most this many states.

        Returns
        -------
        ContinuousSystem
            Its response differs by at most twice the sum of the dropped values.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.ContinuousSystem([[-1, 0], [0, -1.1]], [1, 1], [1, 1]).balanced(tol=0.01)
        <ContinuousSystem: 1 state, 1 input, 1 output>
        """
        system = as_invariant(self._system, is_continuous=True)
        truncation = Truncation.of(tolerance(tol, 0.0), max_rank)
        return type(self)(*reduction.balanced(system, truncation).matrices)

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        sizes = counted(len(self.A), "state"), counted(inputs, "input"), counted(outputs, "output")
        return f"<ContinuousSystem: {', '.join(sizes)}>"


def is_continuous(graph: Graph) -> bool:
    """Whether a graph has an integrator or a transport delay."""
    return any(actor.behaviour.traits.is_continuous for actor in flatten_graph(graph).actors)


def check_continuous(graph: Graph, *, takes_transport: bool = False) -> None:
    """Refuse a graph that has memory other than integrators, or than transport delays too."""
    machine = machine_of(graph, continuous=True)
    for actor in machine.cells:
        if isinstance(actor.node, TransportDelay) and not takes_transport:
            raise GraphError(
                f"{actor} is a transport delay, which no finite number of states describes. Sample "
                "the diagram with fg.discretize(graph, dt, method='rk4'), and work with that graph."
            )
    culprits: list[object] = [link for link in machine.netlist.links if link.initial]
    for actor, cell in machine.cells.items():
        has_memory = cell.state is not None and not actor.behaviour.traits.settings_only
        is_discrete = has_memory or cell.cursors or machine.pacing.rates.firings(actor) != 1
        if is_discrete and not actor.behaviour.traits.is_continuous:
            culprits.append(actor)
    if culprits:
        raise GraphError(
            f"{culprits[0]} works in discrete time. Draw the continuous part as a graph of its own, "
            "discretize that, and add the result as a node. For a signal that depends on time, "
            "use an input, or an integrator with the derivative 1."
        )


@overload
def discretize(
    system: ContinuousSystem | PeersSystem,
    dt: ArrayLike,
    *,
    method: str = ...,
    hold: Mapping[str, int] | None = ...,
    every: Mapping[str, int] | None = ...,
    shapes: PortShapes | None = ...,
    substeps: int = ...,
    check_finite: bool | None = ...,
) -> Realization: ...
@overload
def discretize(
    system: Graph,
    dt: ArrayLike,
    *,
    method: str = ...,
    hold: Mapping[str, int] | None = ...,
    every: Mapping[str, int] | None = ...,
    shapes: PortShapes | None = ...,
    substeps: int = ...,
    check_finite: bool | None = ...,
) -> Graph: ...
def discretize(
    system: Graph | ContinuousSystem | PeersSystem,
    dt: ArrayLike,
    *,
    method: str = "zoh",
    hold: Mapping[str, int] | None = None,
    every: Mapping[str, int] | None = None,
    shapes: PortShapes | None = None,
    substeps: int = 1,
    check_finite: bool | None = None,
) -> Realization | Graph:
    """Sample a system in continuous time.

    Parameters
    ----------
    system : ContinuousSystem, Graph, or a system of scipy.signal or python-control
        A graph has integrators and transport delays, and no other memory.
    dt : float or array_like
        The sampling time, or a list with the interval that follows each sample.
    method : {"zoh", "tustin", "euler", "rk4"}
        ``"zoh"`` is exact for inputs that are held between samples, and the others approximate.
        ``"rk4"``, the classical Runge-Kutta method, and ``"euler"`` also take nonlinear diagrams.
    hold : mapping, optional
        For inputs of a diagram, by name: how many times ``dt`` each sample lasts.
    every : mapping, optional
        For outputs of a diagram, by name: in how many times ``dt`` each is read once.
    shapes : mapping, optional
        The shape of each input's tokens, by name, as in `Realization.from_graph`.
    substeps : int
        For ``"rk4"`` and ``"euler"``: how many equal steps they take from one sample to the next.
    check_finite : bool, optional
        For those two: whether a run of the graph stops with an error that names the state and the
        time, once a state is infinite or NaN. By default it does so with ``"rk4"``. False also
        lets a run go on after a reset has lost an event.

    Returns
    -------
    Realization or Graph
        A diagram gives a graph with the same ports, parameters and initial values.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> fg.discretize(fg.ContinuousSystem(-1, 1), np.log(2)).A.round(9)
    array([[0.5]])
    """
    intervals = read_intervals(dt)
    one_of("method", method, METHODS)
    substeps = whole("substeps", substeps, 1)
    if method not in TABLEAUX and (substeps > 1 or check_finite):
        raise DataError(
            f"{method!r} takes neither substeps nor check_finite. Leave them out, or use "
            "method='rk4'."
        )
    if isinstance(system, Realization) or peers_time(system) == "discrete":
        raise DataError("cannot sample a system that is in discrete time already. Use it as it is.")
    system = from_peer(system, ContinuousSystem) or system
    if isinstance(system, ContinuousSystem):
        if hold or every:
            raise DataError(
                "hold and every name the ports of a diagram. Pass the to_graph() of a "
                "fg.ContinuousSystem, whose ports are u and y."
            )
        matrices = StateSpace(system.A, system.B, system.C, system.D)
        A, B, C, D = sampled(matrices, intervals, method, substeps)
        return Realization(A, B, C, D, dt=None if intervals.ndim else float(intervals))
    if not isinstance(system, Graph):
        raise DataError(
            f"cannot sample a {type(system).__name__}. Give a Graph with Integrator nodes, or "
            "fg.ContinuousSystem(A, B, C, D)."
        )
    if method in TABLEAUX:
        graph = _stepped(system, intervals, method, substeps, check_finite)
    else:
        graph = _through_matrices(system, intervals, method, shapes)
    return _at_rates(graph, hold or {}, every or {}) if hold or every else graph


def _through_matrices(
    system: Graph, intervals: Array, method: str, shapes: PortShapes | None
) -> Graph:
    check_continuous(system)
    try:
        found = probe(system, shapes, None, continuous=True)
    except GraphError as error:
        raise GraphError(f"{error} To sample a nonlinear diagram, use method='rk4'.") from error
    tokens = carried(machine_of(system, continuous=True))
    start = np.concatenate([np.zeros(0), *map(np.ravel, tokens)])
    if len(start) != len(found.system.A):
        raise GraphError("a node other than an Integrator has a state. Use method='euler'.")
    if method == "tustin":
        start = start - intervals.flat[0] / 2 * found.system.A @ start
    core = folded(StateSpace(*sampled(found.system, intervals, method)), start)
    graph = with_ports(core, found.inputs[0], found.outputs)
    graph.name = system.name
    return graph


def _stepped(
    system: Graph, intervals: Array, method: str, substeps: int, check_finite: bool | None
) -> Graph:
    check_continuous(system, takes_transport=True)
    netlist = flatten_graph(system)
    if method == "euler" and substeps == 1 and not check_finite and is_plain(netlist):
        # The diagram can then keep its shape, with an accumulator in each integrator's place.
        step = Stages(intervals) if intervals.ndim else intervals
        graph = rebuilt(netlist, lambda actor: _accumulator(actor, step))
        for link in flatten_graph(system, probe=names_to_keep(system)).links:
            (actor, port), (reader, name) = link.source, link.target
            if reader is None and name not in system.outputs:
                keep_name(Wire(graph, None if actor is None else actor.name, port), name)
        return graph
    return runge_kutta(
        system,
        intervals,
        method,
        substeps,
        check_finite=method == "rk4" if check_finite is None else check_finite,
        check_events=check_finite is None or check_finite,
    )


def _accumulator(actor: Actor, step: Matrices) -> Node | Graph:
    if not isinstance(actor.node, Integrator):
        return actor.node
    graph = Graph("euler")
    x = graph.add(Delay(actor.node.state), name="x")
    graph.connect(x.out + out(graph, Gain(step), graph.input("inp"), name="dt"), x.inp)
    graph.output("out", x.out)
    return graph


def _at_rates(inner: Graph, hold: Mapping[str, int], every: Mapping[str, int]) -> Graph:
    for option, given, names in (("hold", hold, inner.inputs), ("every", every, inner.outputs)):
        if unknown := [name for name in given if name not in names]:
            raise DataError(f"{option} names {listing(unknown)}. Choose from {listing(names)}.")
    graph = Graph(inner.name)
    wires = {name: graph.input(name) for name in inner.inputs}
    wires |= {name: out(graph, Upsample(n, hold=True), wires[name]) for name, n in hold.items()}
    placed = graph.add(inner, *wires.values())
    for name in inner.outputs:
        wire = placed[name]
        graph.output(name, out(graph, Downsample(every[name]), wire) if name in every else wire)
    return graph
