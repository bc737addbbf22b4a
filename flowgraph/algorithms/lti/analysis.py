"""Time-invariant analysis of a linear graph, a realization or a system in continuous time."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowgraph.algorithms.lti.sampling import ContinuousSystem, discretize, is_continuous
from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.evaluation import outputs_of, respond
from flowgraph.algorithms.matrices.least_squares import lstsq
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.architectures.chains import folded
from flowgraph.architectures.control import parallel_modes
from flowgraph.model.errors import DataError, counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.nodes import Delay, Integrator
from flowgraph.systems import spectra
from flowgraph.systems.connections import is_singular, with_stages
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import joined
from flowgraph.systems.observations import read_signal
from flowgraph.systems.state_space import check_system, dual_of

Linear: TypeAlias = Graph | Realization | ContinuousSystem


def _system(system: Linear, purpose: str) -> Realization | ContinuousSystem:
    if isinstance(system, Graph):
        return (ContinuousSystem if is_continuous(system) else Realization).from_graph(system)
    if not isinstance(system, ContinuousSystem):
        check_system(system, purpose)
    return system


class _Invariant(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array
    is_continuous: bool
    dt: float


def invariant(system: Linear, purpose: str) -> _Invariant:
    """The constant matrices of a system, and its kind of time."""
    found = _system(system, purpose)
    if isinstance(found, ContinuousSystem):
        return _Invariant(found.A, found.B, found.C, found.D, True, 1.0)
    if found.stages is not None or not found.causal:
        raise DataError(
            f"{purpose} needs a causal, time-invariant system. Give constant matrices, without stages=."
        )
    return _Invariant(found.A, found.B, found.C, found.D, False, found.dt or 1.0)


def _discrete(system: Linear, purpose: str) -> Realization:
    found = invariant(system, purpose)
    if found.is_continuous:
        raise DataError(f"{purpose} works on samples. Call fg.discretize(system, dt) first.")
    return Realization(*found[:4])


def poles(system: Linear) -> Array:
    """The eigenvalues of A, in the z-plane or, for continuous time, the s-plane."""
    return np.sort_complex(np.linalg.eigvals(invariant(system, "poles").A))


def zeros(system: Linear) -> Array:
    """The finite invariant zeros: where ``[A - z I, B; C, D]`` has less than its usual rank."""
    return np.sort_complex(spectra.invariant_zeros(*invariant(system, "zeros")[:4]))


def is_stable(system: Linear) -> bool:
    """Whether every mode decays, by more than rounding."""
    found = invariant(system, "is_stable")
    values = np.linalg.eigvals(found.A)
    if found.is_continuous:
        return bool((values.real < -1e-13 * np.abs(values).max(initial=0.0)).all())
    return bool((np.abs(values) < 1 - 1e-13).all())


def frequency_response(system: Linear, frequencies: Any) -> Array:
    """The transfer matrix at each frequency: (frequencies, outputs, inputs).

    Frequencies are in radians a sample, or a unit of time where the system knows its time.
    """
    found = invariant(system, "frequency_response")
    omega = np.atleast_1d(finite_array(frequencies, "frequencies", 0, 1))
    return _transfer(found, 1j * omega if found.is_continuous else np.exp(1j * omega * found.dt))


def dc_gain(system: Linear) -> Array:
    """The transfer matrix for constant signals: (outputs, inputs)."""
    found = invariant(system, "dc_gain")
    point = np.array([0.0 if found.is_continuous else 1.0])
    if is_singular((point * np.eye(len(found.A)) - found.A)[None])[0]:
        raise DataError(
            f"the system has a pole at {point[0]:g}, so no finite DC gain. If it cancels, use minimal()."
        )
    gain: Array = _transfer(found, point)[0]
    return gain


def _transfer(system: _Invariant, points: Array) -> Array:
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
    """(steps, outputs, inputs). Continuous time needs ``dt``, and leaves out the impulse of D."""
    return _response(system, steps, dt, is_step=False)


def step_response(system: Linear, steps: int, *, dt: float | None = None) -> Array:
    """(steps, outputs, inputs). Continuous time needs ``dt``, the time between the samples."""
    return _response(system, steps, dt, is_step=True)


def _response(system: Linear, steps: int, dt: float | None, *, is_step: bool) -> Array:
    found = invariant(system, "a response")
    if found.is_continuous == (dt is None):
        raise DataError("give dt= for a system in continuous time, and for no other.")
    T = (
        discretize(ContinuousSystem(*found[:4]), dt)
        if found.is_continuous
        else Realization(*found[:4])
    )
    size = found.B.shape[1]
    u, start = np.zeros((whole("steps", steps, 1), size, size)), np.zeros(found.B.shape)
    if found.is_continuous and not is_step:
        start = found.B
    else:
        u[: None if is_step else 1] = np.eye(size)
    return np.array(outputs_of(folded(T, start), u=u)["y"])


def modal_form(system: Linear) -> Graph:
    """The system as a graph of its modes side by side, largest eigenvalue first: ``u`` to ``y``."""
    found = invariant(system, "modal_form")
    modes = spectra.modes(*found[:3])
    if not any(map(np.iscomplexobj, found[:3])):
        modes = spectra.real_modes(modes)
    return parallel_modes(modes, found.D, Integrator if found.is_continuous else Delay)


def _with_the_same_gramians(
    system: Linear, purpose: str, *, any_poles: bool = False
) -> Realization:
    """The system, or its bilinear image if it is continuous."""
    found = _system(system, purpose)
    if isinstance(found, Realization):
        return found
    sizes = np.abs(np.linalg.eigvals(found.A))
    if any_poles:  # the subspaces depend on neither the kind of time nor its unit
        return Realization(found.A / (sizes.max(initial=0.0) or 1.0), found.B, found.C, found.D)
    if not is_stable(found):
        raise DataError(
            "A has an eigenvalue that does not decay, so the Gramians are infinite. Give a stable A."
        )
    rate = float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0
    T = discretize(found, 2 / rate, method="tustin")
    return Realization(T.A, T.B * np.sqrt(rate / 2), T.C * np.sqrt(2 / rate), T.D)


def gramian_roots(system: Linear) -> tuple[Any, Any]:
    """Square R and Y, where ``R R'`` is the reachability and ``Y' Y`` the observability Gramian.

    Each has an entry for every boundary, as ``state_dims`` has. A time-invariant system has one.
    """
    return gramians.gramian_roots(_with_the_same_gramians(system, "gramian_roots"))


def hankel_singular_values(system: Linear) -> Any:
    """The singular values of the Hankel block at each boundary, largest first."""
    return gramians.hankel_singular_values(
        _with_the_same_gramians(system, "hankel_singular_values")
    )


def is_observable(system: Linear) -> bool:
    """Whether the outputs determine the state that enters each stage."""
    return gramians.is_observable(_with_the_same_gramians(system, "is_observable", any_poles=True))


def is_reachable(system: Linear) -> bool:
    """Whether the inputs can produce any state that leaves each stage: controllability."""
    return gramians.is_observable(
        dual_of(_with_the_same_gramians(system, "is_reachable", any_poles=True))
    )


def least_energy_input(system: Linear, target: Any, steps: int, *, x0: Any = None) -> Array:
    """The input of least norm, (steps, inputs), that takes the state from ``x0`` to ``target``."""
    T = _discrete(system, "least_energy_input")
    (n, m), count = T.B.shape, whole("steps", steps, 1)
    none = np.zeros((0, n))
    drift = outputs_of(
        folded(Realization(T.A, none.T, np.eye(n), none.T), read_state(x0, "x0", n)),
        u=np.zeros((count + 1, 0)),
    )
    goal = read_state(target, "target", n)
    gap = goal - drift["y"][-1]
    # One more stage reads the state, and no other has an output.
    reach = Realization(
        joined(Stages.repeat(T.A, count), none),
        joined(Stages.repeat(T.B, count), np.zeros((0, 0))),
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
        (miss / x).max(initial=0.0) > 1e-6 * np.abs(gap / x).max(initial=0.0) for x in (units, 1.0)
    ):
        raise DataError(
            f"no input reaches that target in {counted(count, 'step')}, within rounding. Check "
            "fg.is_reachable, and allow more steps, or fewer if A is unstable."
        )
    return u.reshape(count, m)


def initial_state(system: Linear, y: Any, *, u: Any = None) -> Array:
    """The least-squares observer: the first state that best explains ``y``, given the input ``u``."""
    T = _discrete(system, "initial_state")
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
        joined(none, Stages.repeat(T.A, count)),
        joined(np.eye(n), Stages.repeat(none, count)),
        joined(np.zeros((0, 0)), Stages.repeat(T.C, count)),
        joined(none.T, Stages.repeat(T.D[:, :0], count)),
    )
    if not count or not np.diagonal(gramians.gramian_roots(seen)[1][1]).all():
        raise DataError(
            f"{counted(count, 'sample')} cannot determine the state. Check fg.is_observable, and "
            "give more, or fewer if A is unstable."
        )
    return lstsq(seen, free.ravel())


def fit_fir(u: Any, y: Any, taps: int, *, regularization: float = 0.0) -> Array:
    """The impulse response of ``taps`` samples that best maps ``u`` to ``y``.

    It is (taps,) for signals of shape (N,), and else (taps, outputs, inputs). Only the samples of
    ``y`` whose whole past is in ``u`` are used.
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
