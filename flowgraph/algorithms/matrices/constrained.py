"""Least squares with equality constraints, in the null space of the constraints."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.equations import read_equations
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.solvers.protocol import norms, units
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import EPS

_CONTRADICTION = 1e-10  # of a constraint's terms: far above rounding, and far below a typing error


def constrained_least_squares(
    matrix: ArrayLike, b: ArrayLike, C: ArrayLike, d: ArrayLike, *, engine: str = "auto"
) -> Array:
    """The x that minimizes ``norm(matrix @ x - b)`` among those with ``C @ x = d``.

    Parameters
    ----------
    matrix : array_like
        Of any shape and rank, real or complex.
    b : array_like
        A vector, or a matrix of right-hand sides.
    C : array_like
        A row for each constraint. Constraints may repeat each other.
    d : array_like
        An entry for each constraint, and as many columns as ``b``.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        With as many axes as ``b``. Of several solutions, it is the one of least norm.

    Raises
    ------
    DataError
        If the constraints contradict each other.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.constrained_least_squares([[1, 0], [0, 1]], [3, 1], [[1, 1]], [2]).round(9) + 0
    array([2., 0.])
    """
    A, B, shape = read_equations(matrix, b, "matrix", "b")
    C, D, wanted = read_equations(C, d, "C", "d")
    if wanted != shape:
        raise DataError(
            f"matrix and b ask for an x of shape {shape}, but C and d for one of shape {wanted}. "
            "Give C as many columns as matrix, and d as many as b."
        )
    # The unknowns are solved for in units that balance the columns, so that theirs do not matter.
    unit = _balancing_units(np.vstack([C, A]))
    weights = _row_units(C * unit)
    A, C, D = A * unit, weights * (C * unit), weights * D

    x = lstsq(C, D, engine=engine)
    _check_met(C, x, D)
    unseen = _null_space(np.vstack([C, _row_units(A) * A]))
    free = _null_space(np.vstack([C, unseen.conj().T]))
    x = unit[:, None] * (x + free @ lstsq(A @ free, B - A @ x, engine=engine))

    unseen = unit[:, None] * unseen
    return np.reshape(x - unseen @ lstsq(unseen, x, engine=engine), shape)


def _row_units(matrix: Array) -> Array:
    return units(norms(matrix.T))[:, None]


def _balancing_units(matrix: Array) -> Array:
    """The columns' units, once no row outweighs the others. Least squares on the logarithms.

    That is exact for a matrix whose rows and columns were scaled, however far.
    """
    is_entry = matrix != 0
    exponents = np.where(is_entry, np.frexp(abs(matrix))[1], 0)
    shares = is_entry / np.maximum(1, is_entry.sum(1, keepdims=True))
    centred = exponents - is_entry * (shares * exponents).sum(1, keepdims=True)
    rough = np.linalg.lstsq(np.diag(is_entry.sum(0)) - is_entry.T @ shares, centred.sum(0))[0]
    first = np.exp2(-np.rint(rough))
    balancing: Array = first * units(norms(_row_units(matrix * first) * (matrix * first)))
    return balancing


def _null_space(matrix: Array) -> Array:
    """An orthonormal basis, for rows of about one size. LAPACK decides the rank, as in `lstsq`."""
    rows, columns = matrix.shape
    if not matrix.size:
        return np.eye(columns)
    square = np.linalg.qr(matrix, mode="r") if rows > columns else matrix
    basis: Array = scipy.linalg.null_space(square, 10 * EPS * math.sqrt(max(rows, columns)))
    return basis


def _check_met(C: Array, x: Array, D: Array) -> None:
    """Each constraint by its own terms, apart from the rounding that the whole of ``x`` brings."""
    allowed = _CONTRADICTION * (abs(C) @ abs(x) + abs(D)) + 100 * EPS * norms(x)
    missed = np.flatnonzero((abs(C @ x - D) > allowed).any(1))
    if len(missed):
        raise DataError(
            f"the constraints contradict each other: no x meets row {missed[0]} of C @ x = d together "
            "with the others. Leave it out, or move it into matrix and b."
        )
