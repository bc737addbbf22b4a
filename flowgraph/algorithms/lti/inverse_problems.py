"""The input or the taps that fit best, by least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.invariant import Linear, invariant, read_times
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.endless.lyapunov import gramian_root_over
from flowgraph.algorithms.matrices.evaluation import outputs_of
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.model.errors import DataError, counted, warn_of_lost_digits, whole
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import adjoint, as_stages, constant, joined
from flowgraph.systems.numerics.exponential import exponentials
from flowgraph.systems.numerics.invariant import EPS, Invariant

_LARGEST_MISS = 1e-6
"""A state that agrees with the target in six digits has reached it."""

_UNREACHED = 1e-13  # what the doublings leave of a direction in the root of a Gramian, of size 1


def least_energy_input(
    system: Linear,
    target: ArrayLike,
    steps: int | None = None,
    *,
    x0: ArrayLike | None = None,
    times: ArrayLike | None = None,
    engine: str = "auto",
) -> Array:
    """The input of least norm that takes the state to a target.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant.
    target : array_like
        The state after the last step.
    steps : int, optional
        In discrete time, the number of samples of the input.
    x0 : array_like, optional
        The first state, by default zero.
    times : array_like, optional
        In continuous time, the rising times at which the input is wanted. The state is ``x0`` at
        the first, and ``target`` at the last. The integral of the input's square is least.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        A row of inputs for each step, or for each time.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.least_energy_input(fg.Realization(1, 1, 1, 0), 6, 3)[:, 0].round(9)
    array([2., 2., 2.])
    >>> mass = fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1])
    >>> fg.least_energy_input(mass, [1, 0], times=[0, 0.25, 1])[:, 0].round(9)
    array([ 6.,  3., -6.])
    """
    found = invariant(system, "least_energy_input")
    instants = read_times(times, found, "least_energy_input")
    goal, start = read_state(target, "target", len(found.A)), read_state(x0, "x0", len(found.A))
    if instants is None:
        T = Realization(*found.matrices)
        return _least_samples(T, start, goal, whole("steps", steps, 1), engine)
    if steps is not None or len(instants) < 2:
        raise DataError("give times from the start to the end, at least two, and no steps.")
    return _least_signal(found, start, goal, instants[-1] - instants, engine)


def _least_samples(T: Realization, start: Array, goal: Array, count: int, engine: str) -> Array:
    n, m = constant(T.B).shape
    none = np.zeros((0, n))
    coasting = folded(Realization(T.A, none.T, np.eye(n), none.T), start)
    drift = outputs_of(coasting, u=np.zeros((count + 1, 0)))["y"][-1]
    gap = goal - drift
    # One more stage reads the state, and no other has an output.
    reach = Realization(
        joined(as_stages(T.A, count), none),
        joined(as_stages(T.B, count), np.zeros((0, 0))),
        joined(Stages.repeat(none, count), np.eye(n)),
        joined(Stages.repeat(np.zeros((0, m)), count), none.T),
    )
    units = np.abs(gramians.gramian_roots(reach)[0][-2]).sum(1)
    units = np.where(units > 0, units, 1.0)
    scaled = reach.with_matrices(
        reach.A, reach.B, joined(reach.C[:-1], np.diag(1 / units)), reach.D
    )
    u = lstsq(scaled, gap / units, engine=engine)
    miss = np.abs(reach @ u - gap)
    _check_arrival(miss, gap, units, counted(count, "step"))
    _check_rounding(miss + EPS * np.abs(drift), start, goal)
    return u.reshape(count, m)


def _least_signal(system: Invariant, start: Array, goal: Array, left: Array, engine: str) -> Array:
    """``u = B' exp(A' t) W^-1 gap`` with the time t that is ``left``, and the Gramian ``W = Y' Y``."""
    A, B = system.A, system.B
    if not len(A):
        return np.zeros((len(left), B.shape[1]))
    flows = exponentials(A, left)
    Y = gramian_root_over(A.conj().T, B.conj().T, left[0], engine)
    if not (np.isfinite(flows).all() and np.isfinite(Y).all()):
        raise DataError("the state overflows in that time. Give an earlier end.")
    drift, sizes = flows[0] @ start, np.abs(Y).max(0)
    gap, units = goal - drift, np.where(sizes > 0, sizes, 1.0)
    energies = np.linalg.lstsq((Y / units).conj().T, gap / units, _UNREACHED)[0]
    miss = np.abs(Y.conj().T @ energies - gap)
    is_rounding = miss <= _UNREACHED * sizes * np.abs(gap / units).max()
    _check_arrival(np.where(is_rounding, 0.0, miss), gap, units, "that time")
    costate = np.linalg.lstsq(Y / units, energies, _UNREACHED)[0] / units
    terms = np.abs(drift) + np.abs(Y).T @ (np.abs(Y) @ np.abs(costate))
    _check_rounding(miss + EPS * terms, start, goal)
    return np.asarray(adjoint(flows @ B) @ costate)


def _check_arrival(miss: Array, gap: Array, units: Array, span: str) -> None:
    """Refuse a target that is missed, in the given units of the states or in even ones."""
    if any(
        (miss / x).max(initial=0.0) > _LARGEST_MISS * np.abs(gap / x).max(initial=0.0)
        for x in (units, 1.0)
    ):
        raise DataError(
            f"no input reaches that target in {span}, within rounding. Check fg.is_reachable, and "
            "allow more time, or less if A is unstable."
        )


def _check_rounding(errors: Array, start: Array, goal: Array) -> None:
    """An input has to cancel where x0 drifts to, and a mode that grows magnifies its rounding."""
    size, error = np.abs([start, goal]).max(initial=0.0), errors.max(initial=0.0)
    if error > _LARGEST_MISS * size:
        warn_of_lost_digits(
            "the state grows so much on the way that this input misses the target. Choose another "
            "duration, or steer by feedback with fg.lq_control.",
            float(error / size),
        )


def fit_fir(u: ArrayLike, y: ArrayLike, taps: int, *, regularization: float = 0.0) -> Array:
    """The impulse response that best maps ``u`` to ``y``, by least squares.

    Only the samples of ``y`` whose whole past is in ``u`` are used.

    Parameters
    ----------
    u, y : array_like
        The input and the output, each (N,) or (N, channels).
    taps : int
        The length of the response.
    regularization : float
        The weight of the response's squared norm.

    Returns
    -------
    ndarray
        Of shape (taps,) for signals of shape (N,), and else (taps, outputs, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.fit_fir([1, 0, 2, 1], [3, 1, 6, 5], 2).round(9)
    array([3., 1.])
    """
    u, y = finite_array(u, "u", 1, 2), finite_array(y, "y", 1, 2)
    if len(u) != len(y) or len(u) < whole("taps", taps, 1):
        raise DataError(
            f"u has {len(u)} samples and y has {len(y)}. Give both as many, at least {taps}."
        )
    past = np.lib.stride_tricks.sliding_window_view(u.reshape(len(u), -1), taps, axis=0)
    rows = past[:, :, ::-1].swapaxes(1, 2).reshape(len(past), -1)
    h = lstsq(
        rows, y[taps - 1 :].reshape(len(rows), -1), regularization=regularization, level="block"
    )
    return h[:, 0] if u.ndim == y.ndim == 1 else h.reshape(taps, -1, h.shape[1]).swapaxes(1, 2)
