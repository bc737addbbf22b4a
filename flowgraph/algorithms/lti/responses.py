"""Responses in frequency and in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.delay_lines import closed_by_lines
from flowgraph.algorithms.lti.invariant import (
    Linear,
    invariant,
    sampling_time,
    system_of,
    with_delay_lines,
)
from flowgraph.algorithms.lti.sampling import ContinuousSystem, discretize
from flowgraph.algorithms.matrices.endless.reduction import minimal
from flowgraph.algorithms.matrices.evaluation import outputs_of
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.model.errors import DataError, whole
from flowgraph.model.tokens import Array
from flowgraph.systems.continuous import read_intervals
from flowgraph.systems.identification import finite_array
from flowgraph.systems.numerics.cascades import rearranged
from flowgraph.systems.numerics.delayed import Delayed, delayed_transfer
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues, schur_form, sensitivity
from flowgraph.systems.numerics.stability import poles_lie_at
from flowgraph.systems.numerics.transfer import transfer
from flowgraph.systems.numerics.units import loop_gain

_REDUCTION_ROUNDING = 1e-10  # how far minimal() may move a pole, relative to the largest
_SENSITIVE = 1e3  # the magnification of rounding from which a system is run in its Schur basis


def frequency_response(system: Linear, frequencies: ArrayLike) -> Array:
    """The transfer matrix at each frequency.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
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
    omega = np.atleast_1d(finite_array(frequencies, "frequencies", 0, 1))
    if np.any(omega.imag):
        raise DataError("the frequencies are complex. Give the real frequency w, and not 1j * w.")
    mend = "Leave that frequency out."
    if (delayed := with_delay_lines(system)) is not None:
        return _transfer_with_lines(delayed, np.exp(1j * omega), mend)
    system = system_of(system, "frequency_response")
    found = invariant(system, "frequency_response")
    points = 1j * omega if found.is_continuous else np.exp(1j * omega * sampling_time(system))
    return _transfer(found, points, mend)


def dc_gain(system: Linear) -> Array:
    """The transfer matrix for constant signals.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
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
    mend = "Its DC gain is infinite: see fg.step_response for how the output grows."
    if (delayed := with_delay_lines(system)) is not None:
        return np.asarray(_transfer_with_lines(delayed, np.ones(1), mend)[0])
    found = invariant(system, "dc_gain")
    return np.asarray(_transfer(found, np.array([found.dc_point]), mend)[0])


def _refuse_poles(points: Array, mend: str) -> None:
    if len(points):
        raise DataError(f"the system has a pole at {points[0]:.6g}. {mend}")


def _transfer_with_lines(delayed: Delayed, points: Array, mend: str) -> Array:
    values = delayed_transfer(delayed, points)
    _refuse_poles(points[np.isnan(values).any((1, 2))], mend)
    return values


def _transfer(system: Invariant, points: Array, mend: str) -> Array:
    """The transfer matrix, also at a pole that cancels."""
    on_pole = poles_lie_at(system, points)
    if not on_pole.any():
        return transfer(system, points)
    reduced = minimal(system)
    # What the reduction has rounded is no longer small entry by entry.
    distances = np.abs(points[:, None] - eigenvalues(reduced.A)).min(1, initial=np.inf)
    is_near = distances <= _REDUCTION_ROUNDING * loop_gain(system.A)
    _refuse_poles(points[on_pole & (is_near | poles_lie_at(reduced, points))], mend)
    values = np.empty((len(points), *system.D.shape), np.result_type(points, *system.matrices))
    values[on_pole] = transfer(reduced, points[on_pole])
    values[~on_pole] = transfer(system, points[~on_pole])
    return values


def impulse_response(system: Linear, steps: int, *, dt: float | None = None) -> Array:
    """The response to a unit impulse at each input. Continuous time leaves out the impulse of D.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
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
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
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
    delayed = with_delay_lines(system)
    found = rearranged(invariant(system, "a response")) if delayed is None else delayed.core
    lengths = [] if delayed is None else delayed.line_lengths.tolist()
    if found.is_continuous == (dt is None):
        raise DataError("give dt= for a system in continuous time, and for no other.")
    duration = whole("steps", steps, 1) * (1.0 if dt is None else read_intervals(dt).max())
    if sensitivity(found.A) > _SENSITIVE:
        found = schur_form(found, resolution=1 / duration)
    size = found.B.shape[1] - len(lengths)
    u, start = np.zeros((steps, size, size)), np.zeros(found.B.shape)
    if found.is_continuous and not is_step:
        start = found.B
    else:
        u[: None if is_step else 1] = np.eye(size)
    if dt is not None:
        graph = folded(discretize(ContinuousSystem(*found.matrices), dt), start)
    elif lengths:
        graph = closed_by_lines(found, lengths, size)
    else:
        graph = folded(Realization(*found.matrices), start)
    return np.array(outputs_of(graph, u=u)["y"])
