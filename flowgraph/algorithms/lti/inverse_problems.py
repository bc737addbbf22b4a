"""The input, the first state or the taps that fit best, by least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.invariant import Linear, discrete
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.evaluation import outputs_of, respond
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.model.errors import DataError, counted, warn_of_lost_digits, whole
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import with_stages
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import as_stages, constant, joined
from flowgraph.systems.observations import read_signal

_LARGEST_MISS = 1e-6
"""A state that agrees with the target in six digits has reached it."""


def least_energy_input(
    system: Linear, target: ArrayLike, steps: int, *, x0: ArrayLike | None = None
) -> Array:
    """The input of least norm that takes the state to a target.

    Parameters
    ----------
    system : Graph or Realization
        Linear, time-invariant and in discrete time.
    target : array_like
        The state after the last step.
    steps : int
        The number of samples of the input.
    x0 : array_like, optional
        The first state, by default zero.

    Returns
    -------
    ndarray
        Of shape (steps, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.least_energy_input(fg.Realization(1, 1, 1, 0), 6, 3)[:, 0].round(9)
    array([2., 2., 2.])
    """
    T = discrete(system, "least_energy_input")
    (n, m), count = constant(T.B).shape, whole("steps", steps, 1)
    none = np.zeros((0, n))
    drift = outputs_of(
        folded(Realization(T.A, none.T, np.eye(n), none.T), read_state(x0, "x0", n)),
        u=np.zeros((count + 1, 0)),
    )
    goal = read_state(target, "target", n)
    gap = goal - drift["y"][-1]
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
    u = lstsq(scaled, gap / units)
    miss = np.abs(reach @ u - gap)
    if any(
        (miss / x).max(initial=0.0) > _LARGEST_MISS * np.abs(gap / x).max(initial=0.0)
        for x in (units, 1.0)
    ):
        raise DataError(
            f"no input reaches that target in {counted(count, 'step')}, within rounding. Check "
            "fg.is_reachable, and allow more steps, or fewer if A is unstable."
        )
    # The input has to cancel where x0 drifts to, and an unstable mode magnifies the rounding of that.
    size = max(np.abs(goal).max(initial=0.0), np.abs(drift["y"][0]).max(initial=0.0))
    error = np.max(miss + np.finfo(float).eps * np.abs(drift["y"][-1]), initial=0.0)
    if error > _LARGEST_MISS * size:
        warn_of_lost_digits(
            "the state grows so much from x0 that this input misses the target. Take fewer steps, "
            "or steer by feedback with fg.lq_control.",
            float(error / size),
        )
    return u.reshape(count, m)


def initial_state(system: Linear, y: ArrayLike, *, u: ArrayLike | None = None) -> Array:
    """The least-squares observer: the first state that best explains ``y``, given the input ``u``.

    Parameters
    ----------
    system : Graph or Realization
        Linear, time-invariant and in discrete time.
    y : array_like
        The outputs, (N,) or (N, outputs).
    u : array_like, optional
        The inputs, (N,) or (N, inputs), by default zero.

    Returns
    -------
    ndarray
        The state at sample 0.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.initial_state(fg.Realization(0.5, 1, 1, 0), [8, 4, 2]).round(9)
    array([8.])
    """
    T = discrete(system, "initial_state")
    outputs = read_signal(y, "y", T.C, 0)
    n, count = len(T.A), len(outputs)
    free = np.asarray(outputs)
    if u is not None:
        inputs = read_signal(u, "u", T.B, 1)
        if len(inputs) != count:
            raise DataError(f"u has {counted(len(inputs), 'sample')}. Give it {count}, as y has.")
        free = free - np.asarray(respond(with_stages(T, count), inputs))
    # A stage before the first writes the state, and no other has an input.
    none = np.zeros((n, 0))
    seen = Realization(
        joined(none, as_stages(T.A, count)),
        joined(np.eye(n), Stages.repeat(none, count)),
        joined(np.zeros((0, 0)), as_stages(T.C, count)),
        joined(none.T, Stages.repeat(np.asarray(T.D)[:, :0], count)),
    )
    if not count or not np.diagonal(gramians.gramian_roots(seen)[1][1]).all():
        raise DataError(
            f"{counted(count, 'sample')} cannot determine the state. Check fg.is_observable, and "
            "give more, or fewer if A is unstable."
        )
    return lstsq(seen, free.ravel())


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
