"""The inner-outer and outer-inner sweeps. Each is the transpose of the other."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, RQ, Block, Constant, Delay, Gain, Slice
from flowgraph.systems.matrices import padded
from flowgraph.systems.state_space import StateSpace, finite

RANK_TOLERANCE = 1e-13


def inner_outer(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The backward sweep ``[Y A, Y B; C, D] = Q [Y', 0; Co, Do]``, by QL.

    It has no input. The outputs ``Y``, ``Co``, ``Do`` and ``Q`` come last stage first. ``Y`` and
    ``Do`` are square and lower triangular, with a zero row for each unit of rank that they lack;
    ``Q`` has the matching zero columns. At rotor level every block has zeros added, up to the
    largest size that it has at any stage. ``tol`` is as in `flowgraph.inner_outer`.
    """
    return _sweep("inner_outer", system, level, tol, on_columns=False)


def outer_inner(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The forward sweep ``[A Y, B; C Y, D] = [Y', Bo; 0, Do] Q``, by RQ.

    The outputs are ``Y``, ``Bo``, ``Do`` and ``Q``, as in `inner_outer` with rows for columns.
    """
    return _sweep("outer_inner", system, level, tol, on_columns=True)


def _sweep(name: str, system: StateSpace, level: str, tol: Any, *, on_columns: bool) -> Graph:
    """Written for inner-outer. ``orient`` turns each pair (rows, columns) round for its dual."""
    if not finite(system, name):
        raise DataError(f"{name} got a realization of no stages. Give it at least one.")
    tol = RANK_TOLERANCE if tol is None else tol
    if not isinstance(tol, int | float) or not 0 <= tol < 1:
        raise DataError(f"tol is {tol!r}. Give a relative tolerance, from 0 up to 1.")

    def orient(first: Any, second: Any) -> tuple[Any, Any]:
        return (second, first) if on_columns else (first, second)

    blocks = {letter: getattr(system, letter)[:: 1 if on_columns else -1] for letter in "ABCD"}
    occupied = np.ones((0, 0), bool)
    if is_rotor_level(level):
        n, m, p = (max(1, *d) for d in (system.state_dims, system.input_dims, system.output_dims))
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        blocks = {letter: padded(blocks[letter], *shapes[letter]) for letter in "ABCD"}
        occupied = np.ones((n + p, n + m), bool)
    A = blocks["A"]
    weighted, plain = orient("B", "C")
    states = orient(*A[0].shape)[0]

    graph = Graph(name)
    Y = graph.add(Delay(np.zeros((states, states))), name="Y")
    pre = graph.add(Block([["A", "B"], ["C", "D"]]), name="pre-array")
    for letter, matrices in blocks.items():
        if letter in ("A", weighted):
            gain = Gain(matrices, side="left" if on_columns else "right")
            graph.connect(graph.add(gain, Y.out, name=letter).out, pre[letter])
        else:
            graph.connect(graph.add(Constant(matrices), name=letter).out, pre[letter])
    floor = graph.add(Floor(A, blocks[weighted], tol, on_columns), pre.out).out
    transform = (RQ if on_columns else QL)(q=True, echelon=True)
    post = graph.add(at_level(transform, level, occupied), pre.out, floor)

    def part(name: str, *quadrant: int) -> Wire:
        halves = (
            ((slice(n), slice(n, None)), len(run))
            for run in A.runs
            for n in [orient(*run.shape[1:])[1]]
        )
        indices = Settings((orient(*(half[k] for k in quadrant)), count) for half, count in halves)
        wire: Wire = graph.add(Slice(stages=indices), post.out, name=name).out
        return wire

    next_Y = graph.add(Denoise(on_columns), part("Y'", 0, 0), floor).out
    graph.connect(next_Y, Y.inp)
    graph.output("Y", next_Y)
    graph.output(f"{plain}o", part(f"{plain}o", 1, 0))
    graph.output("Do", part("Do", 1, 1))
    graph.output("Q", post.q)
    return graph


class Floor(Node):
    """For each column of the pre-array, the size below which a pivot is only rounding.

    That is ``tol`` times the size of the column, or of the terms that were summed in ``Y A`` and
    ``Y B`` if they cancelled. The state is the size of the columns that the last ``Y`` came from.
    So the decision does not depend on the units of any input or state.
    """

    def __init__(self, A: Stages, B: Stages, tol: float, on_columns: bool) -> None:
        self.on_columns = on_columns
        self.coefficients = {"A": A, "B": B, "tol": tol}
        self.state = np.zeros(A[0].shape[on_columns])

    @function(writes="out")
    def measure(self, state: Token, pre: Token, A: Token, B: Token, tol: Token) -> Token:
        if self.on_columns:
            pre, A, B = pre.T, A.T, B.T
        sizes = np.sum(abs(pre), axis=0)
        return sizes[: A.shape[1]], tol * np.maximum(sizes, state @ abs(np.hstack([A, B])))


class Denoise(Node):
    """Clear the columns of ``Y`` that are only rounding, lest a later stage take them for data."""

    def __init__(self, on_columns: bool) -> None:
        self.on_columns = on_columns

    @function(writes="out")
    def clear(self, Y: Token, floor: Token) -> Token:
        lines = Y.T if self.on_columns else Y
        cleared = np.where(np.sum(abs(lines), axis=0) <= floor[: len(Y)], 0.0, lines)
        return cleared.T if self.on_columns else cleared
