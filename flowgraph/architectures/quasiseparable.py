"""The sweeps of a solver that decide no rank.

The matrices of the stages are inputs, and every size follows from theirs. So one graph serves all
the matrices that start with as many states. ``Y`` need not be square.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.architectures.floors import entry_sizes
from flowgraph.architectures.wiring import solve_echelon
from flowgraph.model.errors import whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, node, numbered, uses
from flowgraph.model.primitives import triangularize
from flowgraph.model.stages import Stages, aligned_runs
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Block, Stack


def column_size_sweep(states: int) -> Graph:
    """The output ``sizes`` has the terms of each column of ``[Y B; D]``, for stages last first.

    ``Y' Y`` is the observability Gramian. So these are within a small factor of the norms of the
    matrix's columns, or of the terms that cancelled in them.
    """
    g = Graph("column_sizes")
    A, B, C, D = map(g.input, "ABCD")
    Y = g.state(np.zeros((states, states)), name="Y")
    Y.next = Press()(_stacked(Y @ A, C))
    g.output("sizes", terms(Y, B, D))
    return g


def column_bound_sweep(states: int) -> Graph:
    """The output ``bounds`` has the sum of the sizes of all terms in each column, last first.

    That takes no rotation. But it can be far above the ``sizes``, as where the state oscillates.
    """
    g = Graph("column_bounds")
    A, B, C, D = map(g.input, "ABCD")
    weights = g.state(np.zeros((1, states)), name="weights")
    weights.next = terms(weights, A, C)[None]
    g.output("bounds", terms(weights, B, D))
    return g


def causal_form(upper_states: int, width: int, with_q: bool) -> Graph:
    """Rotate the rows of ``lower + upper``, and of a right-hand side, until the sum is causal.

    ``upper`` is strictly anti-causal, and has no state beyond its last stage. The rows that still
    depend on later inputs are carried on: ``Y`` is their weight on the state of ``upper``, ``s``
    is their causal part, and ``z`` their right-hand side. With ``x`` the state of ``lower``::

         upper   x   s   u
        [ Y Au   0   I  Y Bu  z ]     [0     C    D   c ]
        [  Cu    Cl  0   Dl   b ] = Q [Y'    As   Bs  z']

    The input ``b`` has ``width`` columns. The causal matrix has the state ``[x; s]``, so its A and
    B are those of ``lower`` above the outputs ``As`` and ``Bs``. ``Y`` is also that of the
    `column_size_sweep` of ``upper``, which gives the output ``sizes``.
    """
    g = Graph("causal_form")
    Au, Bu, Cu, Du, Cl, Dl, b = map(g.input, ("Au", "Bu", "Cu", "Du", "Cl", "Dl", "b"))
    Y = g.state(np.zeros((0, upper_states)), name="Y")
    z = g.state(np.zeros((0, width)), name="z")

    pre = _stacked(Y @ Au, Cu)
    states = Block([[0, "I"], ["Cl", 0]])(identity(Y), Cl)
    along = [states, _stacked(Y @ Bu, Dl), _stacked(z, b), *([identity(pre)] if with_q else [])]
    Y.next, C, As, D, Bs, c, z.next, *turned = Press(len(along))(pre, *along)

    outputs = {"As": As, "Bs": Bs, "C": C, "D": D, "c": c, "sizes": terms(Y, Bu, Du)}
    for name, wire in outputs.items():
        g.output(name, wire)
    if with_q:
        g.output("Q", _stacked(*turned).conj().T)
    return g


def regular_sweep(states: int, width: int, is_rotated: bool) -> Graph:
    """`sweeps.least_squares_sweep` for a matrix in which every column is taken to have a pivot.

    Each input then uses up a row, so few are left for ``Y``. It is made a triangle only where it
    would have more rows than columns, which never happens in most square matrices::

        [Y A  Y B  z]     [Y'  0   z']
        [ C    D   y] = Q [Co  Do  c ]

    The input ``y`` has ``width`` columns. The outputs are ``Co``, ``Do`` and ``c``, which gets the
    input ``probe`` as one more column. The stages come last first, and have to pass
    `has_a_row_for_each_column`.
    """
    g = Graph("regular_inner_outer")
    A, B, C, D = map(g.input, "ABCD")
    Y = g.state(np.zeros((0, states)), name="Y")
    z = g.state(np.zeros((0, width)), name="z")
    YA, YB = times_parts(Y, A, B, *map(g.input, ("As", "Bs"))) if is_rotated else (Y @ A, Y @ B)
    pre = _stacked(YB, D), _stacked(YA, C), _stacked(z, g.input("y"))
    Do, rest, Co, right, c = Press(2)(*pre)
    Y.next, _, z.next = Press(1, only_if_tall=True)(rest, right)
    for name, wire in {"Co": Co, "Do": Do, "c": np.hstack([c, g.input("probe")])}.items():
        g.output(name, wire)
    return g


def has_a_row_for_each_column(C: Stages, D: Stages) -> bool:
    """Whether the ``Y`` of a `regular_sweep` never runs out of rows, for stages last first."""
    rows = 0
    for c, d in aligned_runs(C, D):
        gained, most = d.shape[1] - d.shape[2], c.shape[2]
        first = min(rows + gained, most)
        rows = min(first + gained * (len(d) - 1), most)
        if min(first, rows) < 0:
            return False
    return True


def substitution(states: int, width: int, is_rotated: bool, lower: bool) -> Graph:
    """The ``u`` that gives the output ``y``, where each D is a square echelon form.

    Both have ``width`` columns. An unknown without a pivot is zero.
    """
    g = Graph("substitution")
    A, B, C, D = map(g.input, "ABCD")
    x = g.state(np.zeros((states, width)), name="x")
    u = solve_echelon(g, D, g.input("y") - C @ x, lower=lower, name="D⁻¹")
    x.next = parts_times(x, u, A, B, *map(g.input, ("As", "Bs"))) if is_rotated else A @ x + B @ u
    g.output("u", u)
    return g


@node(writes=("YA", "YB"))
def times_parts(Y: Token, A: Token, B: Token, As: Token, Bs: Token) -> tuple[Token, Token]:
    """``Y [A 0; As]`` and ``Y [B; Bs]``."""
    Yx, Ys, old = Y[:, : len(A)], Y[:, len(A) :], A.shape[1]
    YAs = Ys @ As
    return np.hstack([Yx @ A + YAs[:, :old], YAs[:, old:]]), Yx @ B + Ys @ Bs


@node
def parts_times(x: Token, u: Token, A: Token, B: Token, As: Token, Bs: Token) -> Token:
    """``[A 0; As] x + [B; Bs] u``."""
    return np.vstack([A @ x[: A.shape[1]] + B @ u, As @ x + Bs @ u])


def _stacked(top: Wire, bottom: Wire) -> Wire:
    both: Wire = Stack()(top, bottom)
    return both


@node
def identity(rows: Token) -> Token:
    """The identity with the rows of a matrix."""
    return np.eye(len(rows))


@node
def terms(Y: Token, B: Token, D: Token) -> Token:
    """The sum of the sizes of the terms in each column of ``[Y B; D]``."""
    sizes: Token = np.sum(entry_sizes(Y), axis=0) @ entry_sizes(B) + np.sum(entry_sizes(D), axis=0)
    return sizes


class Press(Node):
    """QL without the rows of zeros: ``[inp, along] = Q [0, above; L, beside]``.

    ``count`` matrices go along, and each has an output ``above`` and one ``beside``. With
    ``only_if_tall``, Q is the identity unless ``inp`` has more rows than columns.
    """

    def __init__(self, count: int = 0, *, only_if_tall: bool = False) -> None:
        self.count, self.only_if_tall = whole("count", count), only_if_tall

    def functions(self) -> Mapping[str, Function]:
        reads = ["inp", *numbered("along", self.count)]
        halves = (f"{half}{k}" for k in range(self.count) for half in ("above", "beside"))
        return {"press": Function(self._press, uses(reads), uses(["L", *halves]))}

    def _press(self, inp: Token, *along: Token) -> Token | tuple[Token, ...]:
        (rows, columns), parts = inp.shape, [inp, *along]
        if rows > columns or not self.only_if_tall:
            as_qr = np.hstack([part[::-1, ::-1] for part in parts])
            ends = np.cumsum([part.shape[1] for part in parts]).tolist()
            post = triangularize(as_qr, pivots=columns)
            parts = [post[:, a:b][::-1, ::-1] for a, b in zip([0, *ends], ends, strict=False)]
        zero_rows = max(0, rows - columns)
        halves = [half for part in parts for half in (part[:zero_rows], part[zero_rows:])]
        return tuple(halves[1:]) if along else halves[1]
