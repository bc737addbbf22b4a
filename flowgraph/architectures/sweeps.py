"""The inner-outer and outer-inner sweeps. Each is the transpose of the other.

A, B, C and D are the stages of a causal system. Y is what one stage leaves to the next, where it
is written Y'. Q is a stage of the inner factor, and Bo, Co and Do belong to the outer one.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.floors import RankRule, rank_rule
from flowgraph.architectures.orthogonal import at_level, is_rotor_level
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, node
from flowgraph.model.parts import Placed
from flowgraph.model.primitives import rough_size
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, RQ, Block, Gain, Unblock
from flowgraph.systems.matrices import padded, staged
from flowgraph.systems.state_space import StateSpace, as_causal, finite, matrices_of

_FADED, _BOOST = 2.0**-400, 2.0**200  # far from underflow, and still far below a fresh row


def inner_outer(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The backward sweep of the inner-outer factorization, as in the book's equation (12.11).

    Each stage is one QL factorization::

        [Y A  Y B]     [Y'  0 ]
        [ C    D ] = Q [Co  Do]

    Parameters
    ----------
    system : Realization
        It has stages.
    level : {"block", "rotor"}
        Whether the factorization is one node, or an array of rotors. For rotors, every block has
        zeros added, up to the largest size that it has at any stage.
    tol : float, optional
        As in `flowgraph.inner_outer`.

    Returns
    -------
    Graph
        It has no input. The outputs ``Y``, ``Co``, ``Do`` and ``Q`` come last stage first. ``Y``
        and ``Do`` are square and lower triangular, with a zero row for each unit of rank that they
        lack, and ``Q`` has the matching zero columns.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization(A=0, B=1, C=4, D=3, stages=2)
    >>> fg.run(fg.architectures.inner_outer(T))["Co"].ravel()
    array([4., 4.])
    """
    return backward_sweep(Stagewise.of(system, level, "inner_outer").last_first(), tol)


def backward_sweep(
    T: Stagewise, tol: float | None, outputs: Collection[str] = ("Y", "Co", "Do", "Q")
) -> Graph:
    """`inner_outer` with some of its outputs. Without ``Q`` the array has less to do.

    In place of ``Y``, its diagonal may leave as ``pivots``.
    """
    array = T.array(QL(q="Q" in outputs, echelon=True))

    g = Graph("inner_outer")
    Y = g.state(np.zeros((len(T.A[0]),) * 2), name="Y")
    step = backward_step(Y, T, array, rank_rule(T.A, T.B, tol))
    Y.next = step.Y

    for name, wire in {"Y": step.Y, "Co": step.Co, "Do": step.Do}.items():
        if name in outputs:
            g.output(name, wire)
    if "Q" in outputs:
        g.output("Q", step.rotations.q)
    if "pivots" in outputs:
        g.output("pivots", np.diagonal(step.Y))
    return g


class Step(NamedTuple):
    """The blocks of a post-array, the floor of its pivots, and the array with its other ports."""

    Y: Wire
    Co: Wire
    Do: Wire
    floor: Wire
    rotations: Placed


def backward_step(Y: Wire, T: Stagewise, array: Node | Graph, rank: RankRule) -> Step:
    """Add equation (12.11) to the graph of ``Y``."""
    YA = Gain(T.A, side="right")(Y, name="Y A")
    YB = Gain(T.B, side="right")(Y, name="Y B")
    pre = Block([["YA", "YB"], ["C", "D"]], given={"C": T.C, "D": T.D})(YA, YB, name="pre-array")
    floor = rank.floor(pre, Y)
    rotations = Y.graph.add(array, pre, name="QL")
    Y.graph.connect(floor, rotations.floor)
    halves = state_first(T.A, axis=1)
    post_array = Unblock([["Y'", 0], ["Co", "Do"]], rows=halves, columns=halves)
    next_Y, Co, Do = post_array(rotations.out, name="post-array")
    return Step(rank.cleared(next_Y, floor), Co, Do, floor, rotations)


def outer_inner(system: StateSpace, *, level: str = "block", tol: float | None = None) -> Graph:
    """The forward sweep of the outer-inner factorization, as in the book's equation (10.25).

    Each stage is one RQ factorization::

        [A Y  B]   [Y'  Bo]
        [C Y  D] = [0   Do] Q

    Parameters
    ----------
    system, level, tol
        As in `inner_outer`.

    Returns
    -------
    Graph
        It has no input. The outputs ``Y``, ``Bo``, ``Do`` and ``Q`` come first stage first. ``Y``
        and ``Do`` are square and upper triangular, with a zero column for each unit of rank that
        they lack, and ``Q`` has the matching zero rows.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization(A=0, B=[[4, 0]], C=1, D=[[0, 3]], stages=2)
    >>> fg.run(fg.architectures.outer_inner(T))["Do"].ravel()
    array([3., 5.])
    """
    return forward_sweep(Stagewise.of(system, level, "outer_inner"), tol)


def forward_sweep(
    T: Stagewise, tol: float | None, outputs: Collection[str] = ("Y", "Bo", "Do", "Q")
) -> Graph:
    """`outer_inner` with some of its outputs, or with the ``pivots`` of ``Y``."""
    rank = rank_rule(T.A, T.C, tol, on_columns=True)
    halves = state_first(T.A, axis=0)
    pre_array = Block([["AY", "B"], ["CY", "D"]], given={"B": T.B, "D": T.D})
    post_array = Unblock([["Y'", "Bo"], [0, "Do"]], rows=halves, columns=halves)

    g = Graph("outer_inner")
    Y = g.state(np.zeros((T.A[0].shape[1],) * 2), name="Y")
    pre = pre_array(Gain(T.A)(Y, name="A Y"), Gain(T.C)(Y, name="C Y"), name="pre-array")
    floor = rank.floor(pre, Y)
    post, Q = T.array(RQ(q=True, echelon=True))(pre, floor, name="RQ")
    next_Y, Bo, Do = post_array(post, name="post-array")
    Y.next = rank.cleared(next_Y, floor)

    for name, wire in {"Y": Y.next, "Bo": Bo, "Do": Do, "Q": Q}.items():
        if name in outputs:
            g.output(name, wire)
    if "pivots" in outputs:
        g.output("pivots", np.diagonal(Y.next))
    return g


def inner_adjoint(
    system: StateSpace,
    *,
    columns: int | None = None,
    level: str = "block",
    tol: float | None = None,
) -> Graph:
    """Apply the adjoint of the inner factor to a signal, by the very rotations that find it.

    With ``T = U To``, this gives ``c = U' y`` without forming ``U``. The signal passes the rotors
    of `inner_outer` as one more column, while their angles are still resident::

        [Y A  Y B  z]     [0   0   rest]
        [ C    D   y] = Q [Y'  0   z'  ]
                          [Co  Do  c   ]

    Solving ``To x = c`` then gives the least-squares solution of ``T x = y``.

    Parameters
    ----------
    system, level, tol
        As in `inner_outer`.
    columns : int, optional
        The number of signals side by side, if each sample is a matrix and not a vector.

    Returns
    -------
    Graph
        Everything comes last stage first. The input ``y`` has an entry for each output of the
        system. The outputs are ``Y``, ``Co`` and ``Do`` as in `inner_outer`, the next state ``z``,
        ``c`` and ``rest``. Every ``rest`` and the last ``z`` are what ``T`` cannot explain of ``y``.
        Rotations keep norms, so their squares and those of ``c`` add up to those of ``y``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_dense([[3], [4]], rows=[2], columns=[1])
    >>> result = fg.run(fg.architectures.inner_adjoint(T), {"y": [[7, 1]]})
    >>> result["c"].round(9), abs(result["rest"]).max().round(9)
    (array([[5.]]), np.float64(5.0))
    """
    T = Stagewise.of(system, level, "inner_adjoint").last_first()
    width = 1 if columns is None else whole("columns", columns, 1)

    g = Graph("inner_adjoint")
    y = g.input("y")
    D = staged(as_causal(system).D)[::-1]
    if is_rotor_level(level) and D.shapes != T.D.shapes:
        rows = len(T.D[0])
        y = Gain(D.map(lambda run: _padding(run, rows)))(y, name="pad")
    if columns is None:
        y = y.reshape(-1, 1)
    step, z, c = swept_along(y, T, rank_rule(T.A, T.B, tol), width)
    for name, wire in {"Y": step.Y, "Co": step.Co, "Do": step.Do}.items():
        g.output(name, wire)
    for name, wire in {"z": z, "c": c, "rest": step.rotations.rest}.items():
        g.output(name, wire[:, 0] if columns is None else wire)
    return g


def _padding(run: Array, rows: int) -> Array:
    """The matrices that add zeros to the output of each stage, up to ``rows`` entries."""
    return np.broadcast_to(np.eye(rows, run.shape[1]), (len(run), rows, run.shape[1]))


def swept_along(y: Wire, T: Stagewise, rank: RankRule, width: int) -> tuple[Step, Wire, Wire]:
    """Add the backward sweep with ``width`` further columns. Return its step, ``z'`` and ``c``."""
    g, states = y.graph, len(T.A[0])
    array = T.array(QL(along=True, echelon=True), along=width)
    turned = Unblock([["z'"], ["c"]], rows=state_first(T.A, axis=1), columns=[-1])

    Y = g.state(np.zeros((states, states)), name="Y")
    step = backward_step(Y, T, array, rank)
    Y.next = step.Y

    z = g.state(np.zeros((states, width)), name="z")
    g.connect(Block([["z"], ["y"]])(z, y, name="along"), step.rotations.along)
    z.next, c = turned(step.rotations.along_out, name="turned")
    return step, z.next, c


def least_squares_sweep(T: Stagewise, rank: RankRule, width: int) -> Graph:
    """`inner_adjoint` for a solver: from ``y`` to ``Co``, ``Do``, ``c`` and the ``floor``."""
    g = Graph("inner_outer")
    step, _, c = swept_along(g.input("y"), T, rank, width)
    for name, wire in {"Co": step.Co, "Do": step.Do, "c": c, "floor": step.floor}.items():
        g.output(name, wire)
    return g


def determinant_sweep(system: StateSpace) -> Graph:
    """`inner_outer` with no rank decision, for a determinant of any size.

    A row of ``Y`` can fade by a constant factor at every stage, until it ends as one tiny pivot.
    Here it is scaled up before it underflows, and the determinant with it: the further output
    ``boosts`` has the factor of each row.
    """
    T = Stagewise.of(system, "block", "slogdet").last_first()

    g = Graph("determinant")
    Y = g.state(np.zeros((len(T.A[0]),) * 2), name="Y")
    step = backward_step(Y, T, QL(q=True, echelon=True), rank_rule(T.A, T.B, 0.0))
    Y.next, boosts = boost_faded_rows(step.Y)

    for name, wire in {"Y": Y.next, "Do": step.Do, "Q": step.rotations.q, "boosts": boosts}.items():
        g.output(name, wire)
    return g


@node(writes=("boosted", "boosts"))
def boost_faded_rows(Y: Token) -> tuple[Token, Token]:
    """Multiply each row that has faded by a power of two."""
    sizes = np.sum(rough_size(Y), axis=1)
    boosts = np.where((sizes > 0) & (sizes < _FADED), _BOOST, 1.0)
    return boosts[:, None] * Y, boosts


def stein(first: Stages, second: Stages, drive: Stages) -> Graph:
    """The recursion ``M' = first M second + drive``, from zero. The output ``M`` precedes each."""
    g = Graph("stein")
    M = g.state(np.zeros((first[0].shape[1], len(second[0]))), name="M")
    M.next = first @ M @ second + drive
    g.output("M", M)
    return g


class Stagewise(NamedTuple):
    """The matrices of a system, in the order and the sizes in which a sweep reads them."""

    A: Stages
    B: Stages
    C: Stages
    D: Stages
    level: str

    @classmethod
    def of(cls, system: StateSpace, level: str, purpose: str) -> Stagewise:
        """In the order in which the state passes. Rotors get every block at its largest size."""
        if not finite(system, purpose):
            raise DataError(f"{purpose} got a realization of no stages. Give it at least one.")
        A, B, C, D = map(staged, matrices_of(as_causal(system)))
        if not is_rotor_level(level):
            return cls(A, B, C, D, level)
        n, m, p = largest_sizes(system)
        return cls(padded(A, n, n), padded(B, n, m), padded(C, p, n), padded(D, p, m), level)

    def last_first(self) -> Stagewise:
        """The same stages for a backward sweep."""
        return Stagewise(self.A[::-1], self.B[::-1], self.C[::-1], self.D[::-1], self.level)

    def array(self, block: QL | RQ, along: int = 0) -> Node | Graph:
        """The node, or the rotors, for a pre-array of these sizes."""
        return at_level(
            block, self.level, np.ones(np.add(self.A[0].shape, self.D[0].shape), bool), along
        )


def largest_sizes(system: StateSpace) -> tuple[int, int, int]:
    """The sizes of state, input and output to which an array of rotors is built."""
    p, m = np.max([(1, 1), *staged(system.D).shapes], axis=0).tolist()
    return max(1, *(max(shape) for shape in staged(system.A).shapes)), m, p


def state_first(A: Stages, axis: int) -> list[int] | Settings:
    """Sizes for an `Unblock`: those of an axis of ``A``, and then the rest."""
    sizes = Settings(((run.shape[1 + axis], -1), len(run)) for run in A.runs)
    return sizes if len(sizes.values) > 1 else list(sizes.values[0])
