"""The sweeps of a solver that decide no rank.

``Y`` keeps only as many rows as the sizes of the stages allow, so it need not be square.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.sweeps import Stagewise
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.stages import Settings, Stages, aligned_runs
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, Block, Gain, Unblock
from flowgraph.systems.matrices import staged
from flowgraph.systems.state_space import StateSpace, matrices_of


def column_size_sweep(T: Stagewise) -> Graph:
    """The output ``sizes`` has the terms of each column of ``[Y B; D]``, for stages last first.

    ``Y' Y`` is the observability Gramian. So these are within a small factor of the norms of the
    matrix's columns, or of the terms that cancelled in them.
    """
    g = Graph("column_sizes")
    Y = g.state(np.zeros((0, len(T.A[0]))), name="Y")
    Y.next = _lower_rows(QL()(_pre_array(Y, T.A, T.C), name="QL"), list(_stretches(T.A, T.C)))
    g.output("sizes", Terms(T.B, T.D)(Y))
    return g


class Terms(Node):
    """The sum of the sizes of the terms in each column of ``[Y B; D]``."""

    def __init__(self, B: Stages, D: Stages) -> None:
        self.coefficients = {"B": B, "D": D}

    @function(writes="out")
    def add_up(self, Y: Token, B: Token, D: Token) -> Token:
        sizes: Token = np.sum(abs(Y), axis=0) @ abs(B) + np.sum(abs(D), axis=0)
        return sizes


def causal_form(lower: StateSpace, upper: StateSpace, width: int, *, q: bool = False) -> Graph:
    """Rotate the rows of ``lower + upper``, and of a right-hand side, until the sum is causal.

    ``upper`` is strictly anti-causal, and has no state beyond its last stage. The rows that still
    depend on later inputs are carried on: ``Y`` is their weight on the state of ``upper``, ``s``
    is their causal part, and ``z`` their right-hand side. With ``x`` the state of ``lower``::

         upper   x   s   u
        [ Y Au   0   I  Y Bu  z ]     [0   Cx  Cs  D   c ]
        [  Cu    Cl  0   Dl   b ] = Q [Y'  Ax  As  Bs  z']

    The input ``b`` has ``width`` columns. The outputs are ``c``, the ``A``, ``B``, ``C`` and ``D``
    of the causal matrix, whose state is ``[x; s]``, and ``Q`` if ``q``.
    """
    Al, Bl, Cl, Dl = map(staged, matrices_of(lower))
    Au, Bu, Cu, _ = map(staged, matrices_of(upper))
    stretches = list(_stretches(Au, Cu, Al, Dl))
    identities = Stages.of_runs(
        np.broadcast_to(np.eye(x.before), (x.stages, x.before, x.before)) for x in stretches
    )
    along = Block(
        [[0, "I", "YBu", "z"], ["Cl", 0, "Dl", "b"]], given={"I": identities, "Cl": Cl, "Dl": Dl}
    )
    turned = Unblock(
        [["Cx", "Cs", "D", "c"], ["Ax", "As", "Bs", "z'"]],
        rows=Settings(((-1, x.after), x.stages) for x in stretches),
        columns=Settings(((x.widths[0], x.before, x.widths[1], -1), x.stages) for x in stretches),
    )

    g = Graph("causal_form")
    Y = g.state(np.zeros((0, len(Au[0]))), name="Y")
    z = g.state(np.zeros((0, width)), name="z")
    YBu = Gain(Bu, side="right")(Y, name="Y B")
    pre = _pre_array(Y, Au, Cu)
    post = QL(along=True, q=q)(pre, along(YBu, z, g.input("b"), name="along"), name="QL")
    Y.next = _lower_rows(post.out, stretches)
    Cx, Cs, D, c, Ax, As, Bs, z.next = turned(post.along_out, name="turned")

    g.output("A", Block([["Al", 0], ["Ax", "As"]], given={"Al": Al})(Ax, As))
    g.output("B", Block([["Bl"], ["Bs"]], given={"Bl": Bl})(Bs))
    g.output("C", Block([["Cx", "Cs"]])(Cx, Cs))
    g.output("D", D)
    g.output("c", c)
    if q:
        g.output("Q", post.q)
    return g


def regular_sweep(T: Stagewise, width: int) -> Graph | None:
    """`sweeps.least_squares_sweep` for a matrix in which every column is taken to have a pivot.

    Each input then uses up a row, so few are left for ``Y``, and few rotations will do::

        [Y A  Y B  z]     [0   0   rest]
        [ C    D   y] = Q [Y'  0   z'  ]
                          [Co  Do  c   ]

    The input ``y`` has ``width`` columns, and the outputs are ``Co``, ``Do`` and ``c``. The result
    is None if the sizes leave some column without a row.
    """
    counted = _stretches(T.A, T.C, T.D, with_pivots=T.D)
    stretches = list(itertools.takewhile(lambda x: x.after >= 0, counted))
    if sum(x.stages for x in stretches) < len(T.D):
        return None
    rows = Settings(((-1, x.after, x.widths[0]), x.stages) for x in stretches)
    columns = Settings(((-1, x.widths[0]), x.stages) for x in stretches)
    pre_array = Block([["YA", "YB"], ["C", "D"]], given={"C": T.C, "D": T.D})
    post_array = Unblock([[0, 0], ["Y'", 0], ["Co", "Do"]], rows=rows, columns=columns)

    g = Graph("regular_inner_outer")
    Y = g.state(np.zeros((0, len(T.A[0]))), name="Y")
    z = g.state(np.zeros((0, width)), name="z")
    pre = pre_array(Gain(T.A, side="right")(Y), Gain(T.B, side="right")(Y), name="pre-array")
    post = QL(along=True)(pre, Block([["z"], ["y"]])(z, g.input("y")), name="QL")
    Y.next, Co, Do = post_array(post.out, name="post-array")
    z.next, c = Unblock([[0], ["z'"], ["c"]], rows=rows, columns=[-1])(post.along_out)
    for name, wire in {"Co": Co, "Do": Do, "c": c}.items():
        g.output(name, wire)
    return g


def _pre_array(Y: Wire, A: Stages, C: Stages) -> Wire:
    YA = Gain(A, side="right")(Y, name="Y A")
    pre: Wire = Block([["YA"], ["C"]], given={"C": C})(YA, name="pre-array")
    return pre


def _lower_rows(post: Wire, stretches: list[_Stretch]) -> Wire:
    rows = Settings(((-1, x.after), x.stages) for x in stretches)
    Y: Wire = Unblock([[0], ["Y'"]], rows=rows, columns=[-1])(post, name="post-array")
    return Y


class _Stretch(NamedTuple):
    """Stages in which no size changes: the rows of ``Y`` and ``Y'``, and some widths."""

    stages: int
    before: int
    after: int
    widths: list[int]


def _stretches(
    A: Stages, C: Stages, *measured: Stages, with_pivots: Stages | None = None
) -> Iterator[_Stretch]:
    """``Y'`` has the rows of ``Y`` and ``C``, but no more than it has columns.

    Each column of ``with_pivots`` takes one row away. The widths are those of ``measured``.
    """
    before = 0
    for a, c, d, *others in aligned_runs(A, C, with_pivots or C, *measured):
        gained = c.shape[1] - (d.shape[2] if with_pivots else 0)
        left = len(a)
        while left:
            after = min(before + gained, a.shape[2])
            stages = left if after == before else 1
            yield _Stretch(stages, before, after, [run.shape[2] for run in others])
            before, left = after, left - stages
