"""Sweeps whose every stage decides a rank, so that their tokens change shape with the data."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.wiring import solve_echelon
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function, node
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Token
from flowgraph.nodes import LQ, Constant, Delay, Gain, Stack, Transpose
from flowgraph.systems.identification import Truncation

_DEAD_BEAT_TOLERANCE = 1e-11  # well above rounding, which every stage's solve magnifies


def hankel_sweep(rows: int, truncation: Truncation, scale: float) -> Graph:
    """Realize a lower triangle, one block column at a time. Outputs: ``A``, ``B`` and ``C``.

    The input ``below`` takes what lies under each diagonal block. The state is the left singular
    vectors ``O`` and the singular values of the Hankel block. The next Hankel block is this one
    without its first rows and with the new column, so a stage factors only ``[O S, column]``.
    """
    g = Graph("hankel")
    below = g.input("below")
    basis, values = g.state(np.zeros((rows, 0)), name="O"), g.state(np.zeros(0), name="S")
    top, rest = peel(basis, below)
    hankel = Stack(axis=1)(weigh(rest, values), below)
    basis.next, values.next = TruncatedSVD(truncation, scale)(hankel)
    coordinates = Transpose(conjugate=True)(basis.next)
    g.output("A", coordinates @ rest)
    g.output("B", coordinates @ below)
    g.output("C", top)
    return g


@node(writes=("top", "rest"))
def peel(basis: Token, below: Token) -> tuple[Token, Token]:
    """Take off the rows of the present stage."""
    return basis[: len(basis) - len(below)], basis[len(basis) - len(below) :]


@node
def weigh(basis: Token, values: Token) -> Token:
    """Scale each column."""
    return basis * values


class TruncatedSVD(Node):
    """The left singular vectors and the singular values that count."""

    def __init__(self, truncation: Truncation, scale: float) -> None:
        self.truncation, self.scale = truncation, scale

    @function(writes=("left", "values"))
    def factor(self, inp: Token) -> tuple[Token, Token]:
        left, values, _ = self.truncation.svd(inp, self.scale)
        return left * inp.any(axis=1, keepdims=True), values  # a zero row stays exactly zero


def dead_beat_sweep(A: Stages, B: Stages) -> Graph:
    """The gains that bring every state to zero soonest. Outputs ``F`` and ``X``, last stage first.

    The rows of ``X`` are orthonormal coordinates of the state, those that take longest to die
    first. The input zeroes every coordinate of the next state that it can, in that order. What it
    cannot zero gives the leading coordinates of this state.
    """
    graph = Graph("dead_beat")
    X = graph.add(Delay(np.eye(len(A[-1]))), name="X")
    XA, XB = (
        graph.add(Gain(m[::-1], side="right"), X.out, name=n).out for n, m in (("A", A), ("B", B))
    )
    steering = graph.add(LQ(q=True, echelon=True), XB, graph.add(noise_floor, XB, XB).out)
    effort = solve_echelon(graph, steering.out, XA)
    graph.output("F", graph.add(Transpose(conjugate=True), steering.q).out @ effort)
    taken = steering.out @ effort
    left_over = XA - taken
    size = graph.add(Stack(axis=1), XA, taken).out
    identity = graph.add(
        Constant(A[::-1].map(lambda r: np.eye(r.shape[2]) + np.zeros((len(r), 1, 1))))
    )
    floors = (
        graph.add(noise_floor, *pair).out for pair in ((left_over, size), (identity.out,) * 2)
    )
    ordered = graph.add(
        LQ(q=True, echelon=True),
        graph.add(Stack(), left_over, identity.out).out,
        graph.add(Stack(), *floors).out,
    )
    next_X = graph.add(nonzero_rows, ordered.q).out
    graph.connect(next_X, X.inp)
    graph.output("X", next_X)
    return graph


@node
def noise_floor(matrix: Token, terms: Token) -> Token:
    """For each row of a matrix: the rounding to expect in sums of such terms."""
    return np.full(len(matrix), _DEAD_BEAT_TOLERANCE * np.abs(terms).max(initial=0.0))


@node
def nonzero_rows(matrix: Token) -> Token:
    """Drop the zero rows of an echelon form."""
    return matrix[np.any(matrix != 0, axis=1)]
