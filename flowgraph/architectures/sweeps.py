"""The inner-outer and outer-inner sweeps. Each is the transpose of the other."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import require
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, RQ, Block, Constant, Delay, Gain, Slice, Stack
from flowgraph.systems.matrices import padded, staged, tolerance
from flowgraph.systems.state_space import StateSpace, as_causal, finite

RANK_TOLERANCE = 1e-13


def inner_outer(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The backward sweep ``[Y A, Y B; C, D] = Q [Y', 0; Co, Do]``, by QL.

    It has no input. The outputs ``Y``, ``Co``, ``Do`` and ``Q`` come last stage first. ``Y`` and
    ``Do`` are square and lower triangular, with a zero row for each unit of rank that they lack;
    ``Q`` has the matching zero columns. At rotor level every block has zeros added, up to the
    largest size that it has at any stage. ``tol`` is as in `flowgraph.inner_outer`.
    """
    return sweep(system, level, tol)


def outer_inner(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The forward sweep ``[A Y, B; C Y, D] = [Y', Bo; 0, Do] Q``, by RQ.

    The outputs are ``Y``, ``Bo``, ``Do`` and ``Q``, as in `inner_outer` with rows for columns.
    """
    return sweep(system, level, tol, on_columns=True)


def sweep(
    system: StateSpace,
    level: str,
    tol: float | None,
    *,
    on_columns: bool = False,
    outputs: Collection[str] = ("Y", "Bo", "Co", "Do", "Q"),
    right: Stages | None = None,
    sizes: Stages | None = None,
) -> Graph:
    """The inner-outer sweep. ``orient`` turns each pair (rows, columns) round for its dual.

    A right-hand side, with a block of rows for each stage, is taken along. The output ``c`` is the
    adjoint of the inner factor times it. ``sizes`` has a row for each stage, with the size of each
    input's column, where the system came of a computation that may have left only its rounding.
    """
    name = "outer_inner" if on_columns else "inner_outer"
    if not finite(system, name):
        raise DataError(f"{name} got a realization of no stages. Give it at least one.")

    def orient(first: Any, second: Any) -> tuple[Any, Any]:
        return (second, first) if on_columns else (first, second)

    order = 1 if on_columns else -1
    blocks = {letter: getattr(as_causal(system), letter)[::order] for letter in "ABCD"}
    width = 0 if right is None else right[0].shape[1]
    occupied = np.ones((0, 0), bool)
    if is_rotor_level(level):
        n, m, p = largest_sizes(system)
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        blocks = {letter: padded(blocks[letter], *shapes[letter]) for letter in "ABCD"}
        right = None if right is None else padded(right, p, width)
        sizes = None if sizes is None else padded(sizes, 1, m)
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
    measure = Floor(A, blocks[weighted], tolerance(tol, RANK_TOLERANCE), on_columns)
    floor = graph.add(measure, pre.out).out
    if sizes is not None:
        known = sizes.map(lambda run: tolerance(tol, RANK_TOLERANCE) * run[:, 0])[::order]
        floor = graph.add(raise_floor, floor, graph.add(Constant(known), name="sizes").out).out
    transform = (RQ if on_columns else QL)(q="Q" in outputs, along=right is not None, echelon=True)
    post = graph.add(at_level(transform, level, occupied, width), pre.out)
    graph.connect(floor, post.floor)

    def part(name: str, wire: Wire, *halves: int) -> Wire:
        """The state's half (0) or the other half (1), along each axis."""
        indices = []
        for run in A.runs:
            size = orient(*run.shape[1:])[1]
            index = tuple((slice(size), slice(size, None))[half] for half in halves)
            indices.append((index[::-1] if on_columns else index, len(run)))
        sliced: Wire = graph.add(Slice(stages=Settings(indices)), wire, name=name).out
        return sliced

    next_Y = graph.add(Denoise(on_columns), part("Y'", post.out, 0, 0), floor).out
    graph.connect(next_Y, Y.inp)
    if "Y" in outputs:
        graph.output("Y", next_Y)
    for output, half in ((f"{plain}o", 0), ("Do", 1)):
        if output in outputs:
            graph.output(output, part(output, post.out, 1, half))
    if "Q" in outputs:
        graph.output("Q", post.q)
    if right is not None:
        z = graph.add(Delay(np.zeros((states, width))), name="z")
        b = graph.add(Constant(right[::order]), name="b")
        graph.connect(graph.add(Stack(), z.out, b.out).out, post.along)
        graph.connect(part("z'", post.along_out, 0), z.inp)
        graph.output("c", part("c", post.along_out, 1))
    return graph


def largest_sizes(system: StateSpace) -> tuple[int, int, int]:
    """The sizes of state, input and output to which an array of rotors is built."""
    p, m = np.max([(1, 1), *staged(system.D).shapes], axis=0).tolist()
    return max(1, *(max(shape) for shape in staged(system.A).shapes)), m, p


def stein(first: Stages, second: Stages, drive: Stages) -> Graph:
    """The recursion ``M' = first M second + drive``, from zero. The output ``M`` precedes each."""
    graph = Graph("stein")
    M = graph.add(Delay(np.zeros((first[0].shape[1], len(second[0])))), name="M")
    carried = graph.add(Gain(second, side="right"), graph.add(Gain(first), M.out).out).out
    graph.connect(carried + graph.add(Constant(drive)).out, M.inp)
    graph.output("M", M.out)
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
    def measure(
        self, state: Token, pre: Token, A: Token, B: Token, tol: Token
    ) -> tuple[Token, Token]:
        if self.on_columns:
            pre, A, B = pre.T, A.T, B.T
        sizes = np.sum(abs(pre), axis=0)
        terms = np.maximum(sizes, state @ abs(np.hstack([A, B])))
        require(
            np.isfinite(np.sum(terms)),
            message="the sweep overflows: it goes beyond 1e308. Scale the matrix.",
        )
        return sizes[: A.shape[1]], tol * terms


@node
def raise_floor(floor: Token, least: Token) -> Token:
    """Raise the last entries, which are those of the inputs."""
    raised: Token = np.maximum(floor, np.concatenate([np.zeros(len(floor) - len(least)), least]))
    return raised


class Denoise(Node):
    """Clear the columns of ``Y`` that are only rounding, lest a later stage take them for data."""

    def __init__(self, on_columns: bool) -> None:
        self.on_columns = on_columns

    @function(writes="out")
    def clear(self, Y: Token, floor: Token) -> Token:
        lines = Y.T if self.on_columns else Y
        cleared = np.where(np.sum(abs(lines), axis=0) <= floor[: len(Y)], 0.0, lines)
        return cleared.T if self.on_columns else cleared
