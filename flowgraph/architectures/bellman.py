"""The Bellman filter of the book: optimal control as the inverse of an outer factor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.architectures.floors import rank_rule
from flowgraph.architectures.sweeps import Stagewise, backward_step
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.nodes import QL, Gain, Reverse, Stack, TriangularSolve
from flowgraph.systems.connections import is_singular
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.matrices import (
    Matrices,
    assemble,
    check_fit,
    first_stage,
    is_ragged,
    joined,
    read_matrices,
    refuse_where,
    stage_count,
    zeros_like,
)
from flowgraph.systems.state_space import StateSpace

_USE_LQ_CONTROL = "Use fg.lq_control."


def bellman_filter(
    A: ArrayLike,
    B: ArrayLike,
    M: ArrayLike,
    N: ArrayLike,
    horizon: int | None = None,
    *,
    x0: ArrayLike,
    terminal: ArrayLike = 0.0,
    level: str = "block",
) -> Graph:
    """Steer ``x' = A x + B u`` at the least cost, as in the book's figures 2.3 to 2.6.

    The cost is the squared norm of ``L = [M x; N u]`` over all steps, and of ``terminal @ x`` after
    the last. A backward sweep factors the system from ``u`` to ``L``, by equation (2.6)::

        [Y A  Y B]     [0   0 ]
        [ M    0 ] = Q [Y'  0 ]
        [ 0    N ]     [Co  Do]

    The controller is the inverse of the outer factor, ``u = Do^-1 (yo - Co x)``. The inner factor,
    whose stages are the ``Q``, turns ``yo`` into ``L`` and keeps its norm. So the cost is that of
    ``x0`` plus the squared norm of ``yo``, and it is least for ``yo = 0``.

    Parameters
    ----------
    A, B, M, N : array_like
        Constant, or one a step, with sizes that do not change. A scalar ``M`` or ``N`` is that
        multiple of the identity. ``N`` is square and regular.
    horizon : int, optional
        The number of steps, unless matrices with stages set it.
    x0 : array_like
        The first state.
    terminal : array_like
        The ``M`` of the state after the last step.
    level : {"block", "rotor"}
        Whether each factorization is one node, or an array of rotors.

    Returns
    -------
    Graph
        The input ``yo`` has a sample like ``u`` for each step. The outputs are ``x``, ``u``, ``L``,
        and ``to_go``, whose squared norm is the least cost that remains after the step.

    Examples
    --------
    >>> import flowgraph as fg
    >>> graph = fg.architectures.bellman_filter(A=1, B=1, M=0, N=1, horizon=3, x0=4, terminal=1)
    >>> result = fg.run(graph, {"yo": [0, 0, 0]})
    >>> result["u"].ravel().round(9), result["x"].ravel().round(9)
    (array([-1., -1., -1.]), array([4., 3., 2.]))
    """
    cost = _cost_model(A, B, M, N, horizon)
    T = Stagewise.of(cost, level, "bellman_filter")
    count, n = len(T.A), len(T.A[0])
    start = read_state(x0, "x0", n)

    g = Graph("bellman_filter")
    yo = Stack(1)(g.input("yo"), name="as a vector")
    sweep = g.add(_sweep(T.last_first(), _terminal_root(terminal, n)))
    Y, Co, Do, Q = (Reverse(count)(wire, name=f"{wire.port} in order") for wire in sweep)

    # Figure 2.6: the outer factor, with its feed-through reversed.
    x = g.state(start, name="x")
    u = TriangularSolve(lower=True)(Do, yo - Co @ x, name="Do⁻¹")
    x.next = Gain(T.A)(x, name="A x") + Gain(T.B)(u, name="B u")

    # Figure 2.5: the inner factor. The first state enters it once, as Y x0.
    Yx = g.state(np.zeros(n), name="Y x")
    entering = Y @ joined(start, Stages.repeat(np.zeros(n), count - 1))
    leaving = Q @ Stack()(Yx + entering, yo)
    Yx.next, L = leaving[:n], leaving[n:]

    for name, wire in {"x": x, "u": u, "L": L, "to_go": Yx.next}.items():
        g.output(name, wire)
    return g


def _sweep(T: Stagewise, terminal: Array) -> Graph:
    """Figure 2.4. The outputs ``Y``, ``Co``, ``Do`` and ``Q`` come last step first."""
    g = Graph("inner_outer")
    Y = g.state(terminal, name="Y")
    step = backward_step(Y, T, T.array(QL(q=True, echelon=True)), rank_rule(T.A, T.B, 0.0))
    Y.next = step.Y
    for name, wire in {"Y": step.Y, "Co": step.Co, "Do": step.Do, "Q": step.rotations.q}.items():
        g.output(name, wire)
    return g


def _cost_model(
    A: ArrayLike, B: ArrayLike, M: ArrayLike, N: ArrayLike, horizon: int | None
) -> StateSpace:
    """Figure 2.3: the system whose output is ``[M x; N u]``."""
    named = {"A": read_matrices(A, "A"), "B": read_matrices(B, "B", vector="column")}
    n, m = first_stage(named["B"]).shape
    named |= {"M": _read_root(M, "M", n), "N": _read_root(N, "N", m)}
    count = stage_count(named, None if horizon is None else whole("horizon", horizon, 1))
    if count is None:
        raise DataError("the matrices are constant, so they set no horizon. Pass horizon=N.")
    if any(map(is_ragged, named.values())) or not n * m:
        raise DataError(f"the sizes of the matrices change, or are zero. {_USE_LQ_CONTROL}")
    check_fit(
        named,
        ("A", 0, "A", 1),
        ("B", 0, "A", 0),
        ("M", 1, "A", 1),
        ("N", 1, "B", 1),
        ("N", 0, "N", 1),
    )
    refuse_where(is_singular, named["N"], "N", f"is singular. {_USE_LQ_CONTROL}")
    C = assemble([[named["M"]], [zeros_like(named["N"], named["M"])]])
    D = assemble([[zeros_like(named["M"], named["N"])], [named["N"]]])
    return StateSpace(named["A"], named["B"], C, D, stages=count)


def _read_root(value: ArrayLike, name: str, size: int) -> Matrices:
    root = read_matrices(value, name, vector="row")
    return first_stage(root)[0, 0] * np.eye(size) if np.isscalar(value) else root


def _terminal_root(terminal: ArrayLike, n: int) -> Array:
    """A square matrix that weighs the last state as ``terminal`` does."""
    root = _read_root(terminal, "terminal", n)
    if isinstance(root, Stages) or root.shape[1] != n:
        raise DataError(
            f"terminal does not fit. Give one matrix with a column for each of {n} states."
        )
    return np.linalg.qr(np.vstack([root, np.zeros((n, n))])).R
