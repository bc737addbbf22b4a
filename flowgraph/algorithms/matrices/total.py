"""Total least squares, from a triangle of the data and its Jacobi SVD."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.equations import read_equations
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.solvers.protocol import norms, spread
from flowgraph.architectures.jacobi import jacobi_svd
from flowgraph.model.errors import DataError, warn_of_lost_digits
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import QR
from flowgraph.scheduler.run import run
from flowgraph.systems.numerics.invariant import EPS

_FEW_DIGITS = 1e-4  # the relative error from which lstsq warns too


def total_least_squares(matrix: ArrayLike, b: ArrayLike, *, engine: str = "auto") -> Array:
    """Solve ``matrix @ x = b`` after the least change to both sides, in the Frobenius norm.

    Use it where the matrix is measured too. Scale the columns so that their noise is of one size.

    Parameters
    ----------
    matrix : array_like
        Of any shape, real or complex.
    b : array_like
        A vector, or a matrix of right-hand sides, which share one change of the matrix.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        With as many axes as ``b``. Of several solutions, it is the one of least norm.

    Raises
    ------
    DataError
        If the problem has no solution, because ever smaller changes need an ever larger ``x``.

    Warns
    -----
    AccuracyWarning
        If it is so near to that that fewer than four digits are left.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.total_least_squares([[1], [2]], [2, 1]).round(9)
    array([1.])
    """
    A, B, shape = read_equations(matrix, b, "matrix", "b")
    n, data = A.shape[1], np.hstack([A, B])
    if not (n and B.any()):
        return np.zeros(shape, data.dtype)
    R, U, values, V = _decomposed(data, engine)

    rounding = 10 * EPS * math.sqrt(max(data.shape))
    kept = int(np.count_nonzero(values > values[n] + rounding * values[0]))
    if kept < n and (columns := spread(norms(data))) > 1 / math.sqrt(EPS):
        raise DataError(
            f"the columns of the matrix and b differ in size by a factor of {columns:.0e}, so the "
            "small ones drown in the rounding of the large. Scale them to noise of one size."
        )
    V2 = V[:, kept:]  # the directions of the least singular values, with those that tie
    turns = _turns(R / values[0], values / values[0], V, kept, rounding)
    _check_solvable(V2[n:], float(np.linalg.norm(abs(V[n:, :kept]) @ turns)) if kept else EPS)

    if kept < n:  # of the columns of V2, take the shortest combination that ends in -I
        x = -V2[:n] @ lstsq(V2[n:], np.eye(B.shape[1]), engine=engine)
    else:  # the same, from the equations that the change leaves: each column keeps its own digits
        changed = U[:, :n].conj().T @ R
        x = lstsq(changed[:, :n], changed[:, n:], engine=engine)
    return x.reshape(shape)


def _decomposed(data: Array, engine: str) -> tuple[Array, Array, Array, Array]:
    """The triangle R of the data, and the factors of ``R = U diag(values) V'``."""
    rows, size = data.shape
    tall = np.pad(data, [(0, max(0, size - rows)), (0, 0)])
    found = run(_graph_of_size(size), {"data": [tall]}, engine=engine)
    return found["R"][0], found["U"][0], found["values"][0], found["V"][0]


@functools.lru_cache(maxsize=8)  # so that a series of problems repays compiling the pass
def _graph_of_size(size: int) -> Graph:
    g = Graph("total_least_squares")
    R = QR()(g.input("data"))[:size]
    svd = jacobi_svd(size, level="block")(R)
    for name, wire in {"R": R, "U": svd.u, "values": svd.values, "V": svd.v}.items():
        g.output(name, wire)
    return g


def _turns(R: Array, values: Array, V: Array, kept: int, rounding: float) -> Array:
    """How far each of the last columns of V may be turned toward each of the ``kept`` first.

    To first order, that is their coupling in ``R' R`` over the gap. The coupling is what the
    iteration has left, and what ``rounding`` may add. Each column of R is rounded by its own size,
    so a large ``b`` does not hide a small matrix.
    """
    first, last = values[:kept, None], values[kept:]
    V1, V2, terms = V[:, :kept], V[:, kept:], norms(R) @ abs(V)
    left = abs((R @ V1).conj().T @ (R @ V2) - V1.conj().T @ V2 * last**2)
    added = rounding * (first * terms[kept:] + terms[:kept, None] * last)
    return np.asarray((left + added) / ((first - last) * (first + last)))


def _check_solvable(V22: Array, rounding: float) -> None:
    """``x`` is a quotient by ``V22``, whose entries are known to ``rounding``."""
    least = float(np.linalg.norm(V22, -2))
    if least <= rounding:
        raise DataError(
            "this total least-squares problem has no solution: the least change makes the matrix "
            "lose rank, and leaves b outside its range. Leave out columns that are dependent or "
            "only noise, or use lstsq."
        )
    if rounding > _FEW_DIGITS * least:
        cause = "The problem is close to one that has no solution, or many. Leave out weak columns."
        warn_of_lost_digits(cause, rounding / least)
