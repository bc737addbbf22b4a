"""Sampling systems and noise of continuous time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, one_of
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.covariance import read_covariance
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import Matrices, check_fit, read_matrices
from flowgraph.systems.numerics.exponential import exponentials, noise_integrals
from flowgraph.systems.numerics.structure import loops, solve_by_loops
from flowgraph.systems.state_space import StateSpace, matrices_of

METHODS = ("zoh", "tustin", "euler", "rk4")

_ORDERS = {"euler": 1, "rk4": 4}
"""On a linear system, a step of these methods is the exponential's series up to this power."""


def read_intervals(dt: ArrayLike) -> Array:
    """One sampling time, or one interval a stage."""
    intervals = finite_array(dt, "dt", 0, 1)
    if (
        np.iscomplexobj(intervals)
        or not intervals.size
        or (intervals < 0).any()
        or not intervals.any()
    ):
        raise DataError(f"dt is {dt!r}. Give a time above zero, or a list of intervals.")
    return intervals


def _by_stage(run: Array, intervals: Array, what: str) -> Matrices:
    if not np.isfinite(run).all():
        raise DataError(f"{what} overflows over one interval. Give a shorter dt.")
    return Stages.of_runs([run]) if intervals.ndim else run[0]


def _steps(X: Array, order: int, count: int) -> Array:
    """``(I + X + ... + X**order / order!) ** count``, for each of a run of matrices."""
    identity = np.eye(X.shape[-1])
    step = identity + X / order
    with np.errstate(all="ignore"):
        for power in reversed(range(1, order)):
            step = identity + X / power @ step
        return np.linalg.matrix_power(step, count)


def sampled(system: StateSpace, intervals: Array, method: str, substeps: int = 1) -> list[Matrices]:
    """The matrices of the discrete system. Interval k runs from sample k to the next."""
    A, B, C, D = map(np.asarray, matrices_of(system))
    h, n, identity = intervals.reshape(-1, 1, 1), len(A), np.eye(len(A))
    C, D = (np.broadcast_to(x, (len(h), *x.shape)) for x in (C, D))
    if one_of("method", method, METHODS) != "tustin":
        generator = np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]])
        if method == "zoh":
            flow = exponentials(generator, intervals.ravel())
        else:
            flow = _steps(h / substeps * generator, _ORDERS[method], substeps)
        runs = flow[:, :n, :n], flow[:, :n, n:], C, D
    else:
        before = np.concatenate([h[:1], h[:-1]]) / 2
        try:
            from_state = solve_by_loops(identity - before * A, identity, loops(A))
        except np.linalg.LinAlgError:
            raise DataError(
                "A has the eigenvalue 2 / dt, where Tustin's rule fails. Change dt."
            ) from None
        from_input, ahead = from_state @ (before * B), identity + h / 2 * A
        runs = (
            ahead @ from_state,
            ahead @ from_input + h / 2 * B,
            C @ from_state,
            D + C @ from_input,
        )
    return [_by_stage(run, intervals, "the system") for run in runs]


def discretize_noise(A: ArrayLike, intensity: ArrayLike, dt: ArrayLike) -> Matrices:
    """The covariance that white noise adds to the state of ``dx/dt = A x + w`` in a time ``dt``.

    Parameters
    ----------
    A : array_like
        Of shape (n, n).
    intensity : array_like
        The spectral density of w. For noise that enters through G, it is ``G @ density @ G.T``.
    dt : float or array_like
        The sampling time, or a list of intervals.

    Returns
    -------
    ndarray or Stages
        The ``Q`` of a `GaussianModel`: one matrix, or one for each interval.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.discretize_noise([[0, 1], [0, 0]], [[0, 0], [0, 6]], 1.0).round(9)
    array([[2., 3.],
           [3., 6.]])
    """
    A, intervals = read_matrices(A, "A"), read_intervals(dt)
    density = read_covariance(intensity, "intensity", A)
    if isinstance(A, Stages) or isinstance(density, Stages):
        raise DataError("A or intensity has stages. Give one matrix for each.")
    check_fit({"A": A, "intensity": density}, ("A", 0, "A", 1), ("intensity", 0, "A", 0))
    return _by_stage(noise_integrals(A, density, intervals.ravel()), intervals, "the noise")
