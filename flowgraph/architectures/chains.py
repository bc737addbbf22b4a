"""A realization as a graph: folded into one stage, unrolled into a chain, or inverted."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.architectures.wiring import out
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.parts import Placed
from flowgraph.model.primitives import packed_product
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay, Gain
from flowgraph.systems.connections import conform, inverses
from flowgraph.systems.matrices import Matrices, first_stage, runs_of
from flowgraph.systems.state_space import StateSpace, as_causal, finite, matrices_of


def state_space(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, *, x0: ArrayLike | None = None
) -> Graph:
    """The system ``x[k+1] = A x + B u`` and ``y = C x + D u``.

    Parameters
    ----------
    A, B, C, D : array_like
        Each is one matrix, or a sequence with one a stage. A zero ``D`` gets no gain, so the graph
        can stand in a loop.
    x0 : array_like, optional
        The first state, by default zero.

    Returns
    -------
    Graph
        Input ``u``: (m,), or scalars where m is 1. Output ``y``: (p,).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.state_space(0.5, 1, 1, 0, x0=4), {"u": [0, 1, 0]})["y"][:, 0]
    array([4., 2., 2.])
    """
    system = StateSpace(A, B, C, D)
    states = first_state(system)
    start = np.zeros(states) if x0 is None else np.atleast_1d(as_token(x0, "x0"))
    if len(start) != states:
        raise DataError(
            f"x0 has shape {start.shape}. Give it shape ({states},), one entry a state."
        )
    return folded(system, start)


def first_state(system: StateSpace) -> int:
    """The size of the state that enters a causal system."""
    if system.stages == 0:
        return 0
    return int(first_stage(system.A).shape[1])


def folded(
    system: StateSpace, start: Token, memory: type[Delay] = Delay, *, scalar_output: bool = False
) -> Graph:
    """One stage with a delay. Its one output entry may leave as a scalar, and not as a vector."""
    graph = Graph("state_space")
    x, u = graph.add(memory(start), name="x"), graph.input("u")
    following, y, gains = _stage(graph, matrices_of(system), x.out, u)
    graph.connect(following, x.inp)
    graph.output("y", y[0] if scalar_output else y)
    places: list[tuple[Placed | Wire | str, float, float]] = [
        (u, -0.5, 1),
        (gains["B"], 1, 1),
        (following, 2, 1),
        (x, 3.5, 1),
        (gains["A"], 2.75, 2),
        (gains["C"], 4.7, 1),
        ("y", 7, 1),
    ]
    if "D" in gains:
        places += [(gains["D"], 3, 0), (y, 6, 1)]
    for part, column, row in places:
        graph.place(part, column, row)
    return graph


def packed_state_space(states: int, outputs: int, width: int, kind: np.dtype[np.generic]) -> Graph:
    """`folded` for stages whose sizes are data. Every signal is filled up with further rows.

    The inputs ``A`` to ``D`` have the entries of many stages, and ``place of A`` and so on say where
    those of this stage lie. ``u``, ``y`` and the ``next`` state have ``width`` columns.
    """
    g = Graph("packed_state_space")
    x, u = g.state(np.zeros((states, width), kind), name="x"), g.input("u")

    def times(name: str, right: Wire, height: int) -> Wire:
        product: Wire = PackedGain(height)(g.input(name), g.input(f"place of {name}"), right)
        return product

    x.next = times("A", x, states) + times("B", u, states)
    g.output("y", times("C", x, outputs) + times("D", u, outputs))
    g.output("next", x.next)
    return g


class PackedGain(Node):
    """The primitive `packed_product`, for a result of ``size`` rows."""

    def __init__(self, size: int) -> None:
        self.size = whole("size", size)

    @function(writes="out")
    def multiply(self, entries: Token, place: Token, right: Token) -> Token:
        return packed_product(entries, place, right, height=self.size)


def _stage(
    graph: Graph, matrices: Iterable[Matrices], x: Wire, u: Wire
) -> tuple[Wire, Wire, dict[str, Wire]]:
    """The next state, the output, and the gains by letter. A zero D gets none, to close no loop."""
    gains = {
        name: out(graph, Gain(matrix), wire, name=name)
        for name, matrix, wire in zip("ABCD", matrices, (x, u, x, u), strict=True)
        if name != "D" or any(run.any() for run in runs_of(matrix))
    }
    following = gains["A"] + gains["B"]
    return following, gains["C"] + gains["D"] if "D" in gains else gains["C"], gains


def _chain(
    graph: Graph, part: StateSpace, inputs: list[Wire], title: str, row: float, shift: float = 0
) -> list[Wire]:
    """Add a stage for each input, side by side, and return their outputs."""
    outputs, order = list(inputs), 1 if part.causal else -1
    x = out(graph, Constant(np.zeros(first_state(as_causal(part)))), name=f"{title} start")
    graph.place(x, (-1 if part.causal else 2 * len(inputs) - 1) + shift, row)
    for k in range(len(inputs))[::order]:
        stage = Graph("stage")
        following, y, gains = _stage(
            stage, (m[k] for m in matrices_of(part)), stage.input("x"), stage.input("u")
        )
        stage.output("next", following)
        stage.output("y", y)
        places: list[tuple[Placed | Wire | str, float, float]] = [
            ("x", -2.2, 0),
            (gains["A"], -0.8, 0),
            (following, 1, 0),
            ("next", 2, 0),
            ("u", 0, -2),
            (gains["B"], 1, -0.8),
            (gains["C"], -0.8, 1.5),
            ("y", 0, 2.2),
        ]
        if "D" in gains:
            places += [(gains["D"], 0, 0.7), (y, 0, 1.5)]
        for thing, across, down in places:
            stage.place(thing, across * order, down)
        placed = graph.add(stage, x, inputs[k], name=f"{title} {k}")
        graph.place(placed, 2 * k + shift, row)
        x, outputs[k] = placed.next, placed.y
    return outputs


def _with_ports(
    name: str, count: int, wire: Callable[[Graph, list[Wire]], list[Wire]], bottom: float
) -> Graph:
    graph = Graph(name)
    for k, y in enumerate(wire(graph, [graph.input(f"u{k}") for k in range(count)])):
        graph.output(f"y{k}", y)
        graph.place(f"u{k}", 2 * k, -1)
        graph.place(f"y{k}", 2 * k, bottom)
    return graph


def unrolled(*parts: StateSpace) -> Graph:
    """A chain of stages for each part (fig. 5.2). Inputs ``u0, u1, ...``; outputs ``y0, ...``."""

    def wire(graph: Graph, inputs: list[Wire]) -> list[Wire]:
        outputs = _chain(graph, parts[0], inputs, "stage", 0)
        for part in parts[1:]:
            outputs = list(map(Wire.__add__, outputs, _chain(graph, part, inputs, "back", 1, 1)))
            for k, total in enumerate(outputs):
                graph.place(total, 2 * k, 2)
        return outputs

    return _with_ports("unrolled", parts[0].stages or 0, wire, 2 * len(parts) - 1)


def factor_chains(
    first: StateSpace, second: StateSpace, *, names: tuple[str, str] = ("outer", "inner")
) -> Graph:
    """The product ``second @ first`` as one unrolled chain above another (figs. 2.4 and 12.3).

    Parameters
    ----------
    first, second : Realization
        The factors, with as many stages. The input passes ``first`` first.
    names : pair of str
        What the diagram calls the stages of each chain.

    Returns
    -------
    Graph
        Inputs ``u0, u1, ...`` and outputs ``y0, y1, ...``, one for each stage.

    Examples
    --------
    >>> import flowgraph as fg
    >>> inner, outer = fg.inner_outer(fg.Realization.from_dense([[1, 0], [3, 2]]))
    >>> fg.architectures.factor_chains(outer, inner).outputs
    ('y0', 'y1')
    """
    count = finite(first, "factor_chains")
    finite(second, "factor_chains")
    conform(second, first, (1, 0))

    def wire(graph: Graph, inputs: list[Wire]) -> list[Wire]:
        return _chain(graph, second, _chain(graph, first, inputs, names[0], 0), names[1], 1)

    return _with_ports("factors", count, wire, 2)


def reversed_arrow(system: StateSpace, start: Token) -> Graph:
    """``u = D^-1 (y - C x)`` and ``x' = A x + B u`` (fig. 5.4). Input ``y``, output ``u``."""
    graph = Graph("inverse")
    x = graph.add(Delay(start), name="x")
    rest = graph.input("y") - graph.add(Gain(system.C), x.out, name="C").out
    inverse = inverses(system.D, "D", "Arrow reversal needs a regular feed-through.")
    u = graph.add(Gain(inverse), rest, name="D⁻¹").out
    Ax, Bu = (
        graph.add(Gain(getattr(system, n)), w, name=n).out for n, w in (("A", x.out), ("B", u))
    )
    graph.connect(Ax + Bu, x.inp)
    graph.output("u", u)
    return graph
