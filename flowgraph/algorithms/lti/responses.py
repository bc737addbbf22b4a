"""Responses in frequency and in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.invariant import Invariant, Linear, invariant
from flowgraph.algorithms.lti.sampling import ContinuousSystem, discretize
from flowgraph.algorithms.matrices.evaluation import outputs_of
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.model.errors import DataError, whole
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import is_singular
from flowgraph.systems.identification import finite_array


def frequency_response(system: Linear, frequencies: ArrayLike) -> Array:
    """The transfer matrix at each frequency.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.
    frequencies : array_like
        In radians a sample; or a unit of time, if the system is continuous or has a ``dt``.

    Returns
    -------
    ndarray
        Complex, of shape (frequencies, outputs, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.frequency_response(fg.ContinuousSystem(-1, 1), [0, 1])[:, 0, 0]
    array([1. +0.j , 0.5-0.5j])
    """
    found = invariant(system, "frequency_response")
    omega = np.atleast_1d(finite_array(frequencies, "frequencies", 0, 1))
    return _transfer(found, 1j * omega if found.is_continuous else np.exp(1j * omega * found.dt))


def dc_gain(system: Linear) -> Array:
    """The transfer matrix for constant signals.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.

    Returns
    -------
    ndarray
        Of shape (outputs, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.dc_gain(fg.Realization(0.5, 1, 1, 0))
    array([[2.]])
    """
    found = invariant(system, "dc_gain")
    point = np.array([0.0 if found.is_continuous else 1.0])
    if is_singular((point * np.eye(len(found.A)) - found.A)[None])[0]:
        raise DataError(
            f"the system has a pole at {point[0]:g}, so no finite DC gain. If it cancels, use minimal()."
        )
    gain: Array = _transfer(found, point)[0]
    return gain


def _transfer(system: Invariant, points: Array) -> Array:
    identity, values = np.eye(len(system.A)), []
    for point in points:
        try:
            values.append(
                system.C @ np.linalg.solve(point * identity - system.A, system.B) + system.D
            )
        except np.linalg.LinAlgError:
            raise DataError(
                f"the system has a pole at {point:.6g}. Leave that frequency out."
            ) from None
    return np.reshape(values, (len(points), *system.D.shape))


def impulse_response(system: Linear, steps: int, *, dt: float | None = None) -> Array:
    """The response to a unit impulse at each input. Continuous time leaves out the impulse of D.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.
    steps : int
        The number of samples.
    dt : float, optional
        The time between samples. Continuous time needs it, and discrete time takes none.

    Returns
    -------
    ndarray
        Of shape (steps, outputs, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.impulse_response(fg.Realization(0.5, 1, 1, 0), 3)[:, 0, 0]
    array([0. , 1. , 0.5])
    """
    return _response(system, steps, dt, is_step=False)


def step_response(system: Linear, steps: int, *, dt: float | None = None) -> Array:
    """The response to a unit step at each input.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.
    steps : int
        The number of samples.
    dt : float, optional
        The time between samples. Continuous time needs it, and discrete time takes none.

    Returns
    -------
    ndarray
        Of shape (steps, outputs, inputs).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.step_response(fg.Realization(0.5, 1, 1, 0), 3)[:, 0, 0]
    array([0. , 1. , 1.5])
    """
    return _response(system, steps, dt, is_step=True)


def _response(system: Linear, steps: int, dt: float | None, *, is_step: bool) -> Array:
    found = invariant(system, "a response")
    if found.is_continuous == (dt is None):
        raise DataError("give dt= for a system in continuous time, and for no other.")
    T = discretize(ContinuousSystem(*found[:4]), dt) if dt is not None else Realization(*found[:4])
    size = found.B.shape[1]
    u, start = np.zeros((whole("steps", steps, 1), size, size)), np.zeros(found.B.shape)
    if found.is_continuous and not is_step:
        start = found.B
    else:
        u[: None if is_step else 1] = np.eye(size)
    return np.array(outputs_of(folded(T, start), u=u)["y"])
