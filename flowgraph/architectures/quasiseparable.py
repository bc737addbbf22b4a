"""Sweeps that prepare a matrix with both triangles for a solver. They decide no rank.

Both rest on ``[Y A; C] = Q [0; Y']``, the inner-outer step of a system without inputs. ``Y`` keeps
as many rows as the sizes of the stages allow, so it need not be square.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from flowgraph.architectures.sweeps import Stagewise
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, Block, Gain, Unblock
from flowgraph.systems.matrices import sizes, staged
from flowgraph.systems.state_space import StateSpace, matrices_of


def column_size_sweep(T: Stagewise) -> Graph:
    """The output ``sizes`` has the terms of each column of ``[Y B; D]``, for stages last first.

    ``Y' Y`` is the observability Gramian. So these are within a small factor of the norms of the
    matrix's columns, or of the terms that cancelled in them.
    """
    g = Graph("column_sizes")
    Y = g.state(np.zeros((0, len(T.A[0]))), name="Y")
    Y.next = _lower_rows(QL()(_pre_array(Y, T.A, T.C), name="QL"), _rows_of_root(T.A, T.C))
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
    count, after = len(Dl), _rows_of_root(Au, Cu)
    before = np.append(0, after[:-1])
    identities = Stages.of_runs(
        np.broadcast_to(np.eye(before[start]), (stop - start, before[start], before[start]))
        for start, stop in _runs(before)
    )
    along = Block(
        [[0, "I", "YBu", "z"], ["Cl", 0, "Dl", "b"]], given={"I": identities, "Cl": Cl, "Dl": Dl}
    )
    turned = Unblock(
        [["Cx", "Cs", "D", "c"], ["Ax", "As", "Bs", "z'"]],
        rows=_by_stage(-1, after),
        columns=_by_stage(sizes(Al, 1, count), before, sizes(Dl, 1, count), -1),
    )

    g = Graph("causal_form")
    Y = g.state(np.zeros((0, len(Au[0]))), name="Y")
    z = g.state(np.zeros((0, width)), name="z")
    YBu = Gain(Bu, side="right")(Y, name="Y B")
    pre = _pre_array(Y, Au, Cu)
    post = QL(along=True, q=q)(pre, along(YBu, z, g.input("b"), name="along"), name="QL")
    Y.next = _lower_rows(post.out, after)
    Cx, Cs, D, c, Ax, As, Bs, z.next = turned(post.along_out, name="turned")

    g.output("A", Block([["Al", 0], ["Ax", "As"]], given={"Al": Al})(Ax, As))
    g.output("B", Block([["Bl"], ["Bs"]], given={"Bl": Bl})(Bs))
    g.output("C", Block([["Cx", "Cs"]])(Cx, Cs))
    g.output("D", D)
    g.output("c", c)
    if q:
        g.output("Q", post.q)
    return g


def _pre_array(Y: Wire, A: Stages, C: Stages) -> Wire:
    YA = Gain(A, side="right")(Y, name="Y A")
    pre: Wire = Block([["YA"], ["C"]], given={"C": C})(YA, name="pre-array")
    return pre


def _lower_rows(post: Wire, rows: Array) -> Wire:
    Y: Wire = Unblock([[0], ["Y'"]], rows=_by_stage(-1, rows), columns=[-1])(
        post, name="post-array"
    )
    return Y


def _rows_of_root(A: Stages, C: Stages) -> Array:
    """How many rows each ``Y'`` has: those of ``Y`` and ``C``, but no more than it has columns."""
    offered = np.cumsum(sizes(C, 0, len(C)))
    rows: Array = offered + np.minimum.accumulate(np.minimum(sizes(A, 1, len(A)) - offered, 0))
    return rows


def _by_stage(*each: Array | int) -> Settings:
    """A tuple of sizes for each stage, from one array or one number for each entry."""
    return Settings(
        (tuple(x if isinstance(x, int) else int(x[start]) for x in each), stop - start)
        for start, stop in _runs(*each)
    )


def _runs(*each: Array | int) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of stages in which no size changes."""
    changes = np.any([np.diff(x) != 0 for x in np.broadcast_arrays(*each)], axis=0)
    return itertools.pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(changes) + 1])
