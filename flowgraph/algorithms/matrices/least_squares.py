"""Least squares of least norm, by orthogonal transforms."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization, parts_of
from flowgraph.algorithms.matrices.solvers.checked import checked_solution
from flowgraph.algorithms.matrices.solvers.dense import Dense, is_large
from flowgraph.algorithms.matrices.solvers.protocol import Solver
from flowgraph.algorithms.matrices.solvers.structured import Structured
from flowgraph.architectures.adaptive import check_regularization
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import tolerance
from flowgraph.systems.state_space import finite

_WIDEST_TRIANGLE = 24  # by default, dense matrices with more columns go to block nodes


def lstsq(
    matrix: Realization | Quasiseparable | ArrayLike,
    b: ArrayLike,
    *,
    regularization: float = 0.0,
    tol: float | None = None,
    level: str | None = None,
    engine: str = "auto",
) -> Array:
    """The x of least norm that minimizes ``norm(matrix @ x - b)**2 + regularization * norm(x)**2``.

    Parameters
    ----------
    matrix : Realization, Quasiseparable or array_like
        Of any shape and rank.
    b : array_like
        A vector, or a matrix of right-hand sides.
    regularization : float
        The weight of the solution's squared norm.
    tol : float, optional
        A column counts as dependent when the others leave at most this part of its size. By
        default that is the rounding which has accumulated, and the units of the rows and columns
        do not matter.
    level : {"block", "rotor"}, optional
        Whether each step is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        With as many axes as ``b``.

    Warns
    -----
    AccuracyWarning
        If the problem is so ill-conditioned that fewer than four digits are left.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3, 3))
    >>> fg.lstsq(T, [1, 3, 3]).round(9)
    array([1., 1., 1.])
    """
    check_regularization(regularization)
    tol = None if tol is None else tolerance(tol, 0.0)
    if isinstance(matrix, Realization | Quasiseparable):
        finite(parts_of(matrix)[0], "lstsq")
    else:
        matrix = finite_array(matrix, "matrix", 2)
    b = finite_array(b, "b", 1, 2)
    rows, columns = matrix.shape
    if len(b) != rows:
        raise DataError(
            f"b has shape {b.shape}, and the matrix {matrix.shape}. Give b {rows} rows."
        )
    right = b if b.ndim == 2 else b[:, None]
    if rows and columns and b.size:
        solver = _solver(matrix, right.shape[1], level, engine)
        with np.errstate(all="ignore"):  # what overflows is refused below
            x = checked_solution(solver, right, math.sqrt(regularization), tol)
    else:
        x = np.zeros((columns, right.shape[1]), np.result_type(matrix.dtype, b))
    if not np.isfinite(x).all():
        raise DataError("the solution overflows: it has entries beyond 1e308. Scale the problem.")
    return x if b.ndim == 2 else x[:, 0]


def _solver(
    matrix: Realization | Quasiseparable | Array, width: int, level: str | None, engine: str
) -> Solver:
    if isinstance(matrix, Realization | Quasiseparable):
        return Structured(parts_of(matrix), level or "block", engine)
    short, long = sorted(matrix.shape)
    is_small = short + width <= _WIDEST_TRIANGLE and not is_large(long, short, width)
    return Dense(matrix, level or ("rotor" if is_small else "block"), engine)
