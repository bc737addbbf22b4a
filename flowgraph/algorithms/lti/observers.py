"""The state that best explains a stretch of outputs, by least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.invariant import Linear, discrete, invariant, read_times
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.evaluation import multiply, respond
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.control import sliding_window
from flowgraph.model.errors import DataError, counted, warn_of_lost_digits, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import with_stages
from flowgraph.systems.matrices import constant, joined, staged
from flowgraph.systems.numerics.exponential import exponentials
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant
from flowgraph.systems.numerics.schur import spectral_radius
from flowgraph.systems.observations import read_signal


def initial_state(
    system: Linear,
    y: ArrayLike,
    *,
    u: ArrayLike | None = None,
    times: ArrayLike | None = None,
    engine: str = "auto",
) -> Array:
    """The least-squares observer: the first state that best explains ``y``, given the input ``u``.

    Parameters
    ----------
    system : Graph, Realization, ContinuousSystem, or a system of scipy.signal or python-control
        Linear and time-invariant.
    y : array_like
        The outputs, (N,) or (N, outputs).
    u : array_like, optional
        The inputs, (N,) or (N, inputs), by default zero.
    times : array_like, optional
        In continuous time, the N rising times of the samples. The input runs straight from each to
        the next. What is least is the integral of the squared misfit, by the trapezoidal rule.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        The state at sample 0.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.initial_state(fg.Realization(0.5, 1, 1, 0), [8, 4, 2]).round(9)
    array([8.])
    >>> mass = fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1], C=[1, 0])
    >>> fg.initial_state(mass, [1, 2, 7], times=[0, 0.5, 3]).round(9)
    array([1., 2.])
    """
    found = invariant(system, "initial_state")
    instants = read_times(times, found, "initial_state")
    outputs = np.asarray(read_signal(y, "y", found.C, 0))
    inputs = None if u is None else np.asarray(read_signal(u, "u", found.B, 1))
    count = len(outputs)
    for name, given in {"u": inputs, "times": instants}.items():
        if given is not None and len(given) != count:
            raise DataError(
                f"{name} has {counted(len(given), 'sample')}. Give it {count}, as y has."
            )
    if not count:
        raise _undetermined(count)
    if instants is None:
        T = with_stages(Realization(*found.matrices), count)
    else:
        weights = _root_weights(instants)
        T, outputs = _sampled(found, instants, weights), weights[:, None] * outputs
        if inputs is not None:
            inputs = np.hstack([inputs, np.diff(inputs, axis=0, append=inputs[-1:])])
    if inputs is not None:
        outputs = outputs - np.asarray(respond(T, Stages.of_runs([inputs]), engine))
    return lstsq(_free_response(T), outputs.ravel(), engine=engine)


def _root_weights(times: Array) -> Array:
    """The roots of the trapezoidal rule's weights, over the longest."""
    if len(times) == 1:
        return np.ones(1)
    shares = np.convolve(np.diff(times), [1, 1])
    return np.asarray(np.sqrt(shares / shares.max()))


def _sampled(system: Invariant, times: Array, weights: Array) -> Realization:
    """A stage for each time, whose input is u and its change up to the next, and whose output is weighted."""
    A, B, C, D = system.matrices
    n, m = B.shape
    intervals = np.diff(times, append=times[-1])
    ramped = np.vstack([np.hstack([A, B, 0 * B]), np.eye(2 * m, n + 2 * m, k=n + m)])
    flows = exponentials(ramped, intervals)[:, :n]
    if not np.isfinite(flows).all():
        raise DataError("the state overflows from one sample to the next. Give closer times.")
    flows[:-1, :, n + m :] /= intervals[:-1, None, None]
    read = weights[:, None, None] * np.hstack([C, D, 0 * D])
    return Realization(flows[:, :, :n], flows[:, :, n:], read[:, :, :n], read[:, :, n:])


def _free_response(T: Realization) -> Realization:
    """The matrix from the first state to all the outputs, if that determines the state."""
    A, C, D = staged(T.A), staged(T.C), staged(T.D)
    none = np.zeros((len(A[0]), 0))
    # A stage before the first writes the state, and no other has an input.
    seen = Realization(
        joined(none, A),
        joined(np.eye(len(none)), Stages.repeat(none, len(A))),
        joined(np.zeros((0, 0)), C),
        joined(none.T, Stages.repeat(D[0][:, :0], len(A))),
    )
    if not np.diagonal(gramians.gramian_roots(seen)[1][1]).all():
        raise _undetermined(len(A))
    return seen


def _undetermined(count: int) -> DataError:
    return DataError(
        f"{counted(count, 'sample')} cannot determine the state. Check fg.is_observable, and give "
        "more, or fewer if A is unstable."
    )


def sliding_observer(system: Linear, window: int) -> Graph:
    """An FIR filter that finds the state from the last few inputs and outputs, by least squares.

    It is `initial_state` on a window that moves with each sample. Without noise it is exact once
    the window is full, whatever the first state was.

    Parameters
    ----------
    system : Graph, Realization, or a discrete system of scipy.signal or python-control
        Linear and time-invariant.
    window : int
        The number of samples that each estimate uses, with the present one.

    Returns
    -------
    Graph
        The inputs are ``y``, and ``u`` unless the system has no input. Each is a vector, or a
        scalar for one entry. At sample k, the output ``x`` estimates the state at k, and ``oldest``
        that at ``k - window + 1``. The samples before the first count as zero.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mass = fg.Realization(A=[[1, 1], [0, 1]], B=[0, 1], C=[1, 0], D=0)
    >>> fg.run(fg.sliding_observer(mass, 2), {"y": [5, 7, 10], "u": [1, 1, 1]})["x"][1:].round(9)
    array([[ 7.,  3.],
           [10.,  4.]])
    """
    plant, count = discrete(system, "sliding_observer"), whole("window", window, 1)
    T, A, B = with_stages(plant, count), constant(plant.A), constant(plant.B)
    n, (p, m) = len(A), constant(plant.D).shape
    if not (n and p):
        raise DataError("the system has no state, or no output. Give one that has both.")
    from_y = lstsq(_free_response(T).H, np.eye(n)).conj().T
    from_u = -multiply(T.T, from_y.T).T
    # The oldest state and the inputs since then give the present one.
    driven, passage = np.zeros((n, count, m), plant.dtype), np.eye(n)
    for sample in reversed(range(count - 1)):
        driven[:, sample], passage = passage @ B, A @ passage
    if (error := EPS * spectral_radius(passage)) > ACCURATE:
        warn_of_lost_digits(
            "The state grows so much within the window that its estimate is a small difference of "
            "large terms. Give a shorter window.",
            min(error, 1.0),
        )
    taps = {"y": np.stack([from_y, passage @ from_y]).reshape(2, n, count, p)}
    if m:
        taps["u"] = np.stack([from_u, passage @ from_u]).reshape(2, n, count, m)
        taps["u"][1] += driven
    return sliding_window(taps)
