"""Dead-beat control, and the ratios of polynomials that it gives."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of
from flowgraph.algorithms.matrices.realization import Realization, realization_of
from flowgraph.architectures.hankel import dead_beat_sweep
from flowgraph.model.errors import DataError, one_of
from flowgraph.model.graph import PeersSystem
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import with_stages
from flowgraph.systems.matrices import (
    Matrices,
    constant,
    each_stage,
    identity_like,
    product,
    read_matrices,
    runs_of,
    staged,
    total,
    transposed,
    zeros_like,
)
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.observability import is_observable
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.stability import poles_lie_at
from flowgraph.systems.numerics.staircase import staircase
from flowgraph.systems.numerics.units import loop_gain, path_units, times_power_of_two
from flowgraph.systems.state_space import (
    StateSpace,
    System,
    as_causal,
    as_invariant,
    dual_of,
    oriented_like,
)

_DEAD = 1e-8  # what may survive of a state in one step, relative to the terms
_FAST_SAMPLING = 0.5  # the size of A - I below which the steps of a staircase differ widely


def dead_beat(A: ArrayLike, B: ArrayLike) -> Matrices:
    """The gain F for which ``u = -F x`` brings every state to zero in the fewest steps.

    Parameters
    ----------
    A, B : array_like
        The matrices of ``x[k+1] = A x + B u``: constant, or one a stage.

    Returns
    -------
    ndarray or Stages
        For constant A and B one matrix, and ``A - B F`` is nilpotent. Otherwise one a stage, which
        zero every state that can be zeroed by the end of the last.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.dead_beat([[1, 1], [0, 1]], [0, 1]).round(9)
    array([[1., 2.]])
    """
    A, B, none = read_matrices(A, "A"), read_matrices(B, "B", vector="column"), np.zeros((0, 0))
    return _gain(StateSpace(A, B, zeros_like(none, A), zeros_like(none, B)), "B cannot steer")


def _gain(system: StateSpace, blind: str) -> Matrices:
    if system.stages is None:
        plant = as_invariant(system)
        if not (_has_dying_mode(plant) or is_observable(plant.dual())):
            raise _no_gain(blind)  # the sweep would steer by rounding, with a huge gain
        if plant.B.size and loop_gain(plant.increment) < _FAST_SAMPLING:
            A, B, basis, _ = staircase(plant).matrices
            gain = _scaled_gain(system.with_matrices(A, B, system.C, system.D), blind)
            return np.asarray(np.linalg.solve(basis.T, constant(gain).T).T)
    return _scaled_gain(system, blind)


def _has_dying_mode(plant: Invariant) -> bool:
    is_tiny = np.abs(eigenvalues(plant.A)) <= _DEAD * loop_gain(plant.A)
    return bool(is_tiny.any() or poles_lie_at(plant, np.zeros(1)).any())


def _scaled_gain(system: StateSpace, blind: str) -> Matrices:
    """The sweep turns the states into each other, so it runs where the inputs move them alike."""
    if system.stages == 0 or len(set(system.state_dims)) > 1:
        return _swept_gain(system, blind)
    A = np.max([np.abs(run).max(0) for run in runs_of(system.A)], axis=0)
    B = np.max([np.abs(run).max((0, 2), initial=0.0) for run in runs_of(system.B)], axis=0)
    units = path_units(Invariant.of(A, B=B[:, None], is_continuous=True)).states

    def scaled(matrices: Matrices, exponents: Array) -> Matrices:
        return each_stage(lambda run: times_power_of_two(run, exponents), matrices)

    down = -units[:, None]
    A_and_B = scaled(system.A, down + units), scaled(system.B, down)
    return scaled(_swept_gain(system.with_matrices(*A_and_B, system.C, system.D), blind), -units)


def _swept_gain(system: StateSpace, blind: str) -> Matrices:
    finite = with_stages(system, len(system.A) + 1)
    found = finite_outputs_of(dead_beat_sweep(staged(finite.A), staged(finite.B)), "tokens")
    if system.stages is not None:
        return staged(found["F"][::-1])
    F, X = found["F"][-1], found["X"][-1]
    steered = system.B @ F
    surviving = np.triu(X @ (system.A - steered) @ X.conj().T)
    size = np.abs(system.A).max(initial=0.0) + np.abs(steered).max(initial=0.0)
    if np.abs(surviving).max(initial=0.0) > _DEAD * size:
        raise _no_gain(blind)
    return constant(F)


def _no_gain(blind: str) -> DataError:
    return DataError(
        f"A has a mode that {blind} and that does not die by itself, so no gain is dead-beat. "
        "Remove that mode, for instance with Realization.minimal()."
    )


def _gains(system: StateSpace, side: str) -> tuple[Matrices, Matrices]:
    """``-F`` and ``A - B F``."""
    blind = "B cannot steer" if side == "right" else "C cannot see"
    feedback = each_stage(np.negative, _gain(system, blind))
    return feedback, total(system.A, product(system.B, feedback))


def _right_handed(system: System, side: str) -> System:
    """The causal system whose right fraction is the one that is asked for."""
    right = one_of("side", side, ("left", "right")) == "right"
    return as_causal(system) if right else dual_of(as_causal(system))


def _restored(factors: tuple[System, System], system: System, side: str) -> tuple[System, System]:
    first, second = (oriented_like(x if side == "right" else dual_of(x), system) for x in factors)
    return first, second


def polynomial_fraction(
    system: Realization | PeersSystem, *, side: str = "right"
) -> tuple[Realization, Realization]:
    """``(numerator, denominator)``: banded matrices with ``T @ denominator = numerator``.

    On the left, ``denominator @ T = numerator``. The denominator has the identity as its D.

    Parameters
    ----------
    system : Realization, or a discrete system of scipy.signal or python-control
        The matrix T, with or without stages.
    side : {"right", "left"}
        The side on which the denominator stands.

    Returns
    -------
    numerator, denominator : Realization

    Examples
    --------
    >>> import flowgraph as fg
    >>> lag = fg.Realization(0.5, 1, 1, 0)
    >>> numerator, denominator = fg.polynomial_fraction(lag)
    >>> denominator @ [1, 0, 0]
    array([ 1. , -0.5,  0. ])
    """
    system = realization_of(system, "polynomial_fraction")
    T = _right_handed(system, side)
    feedback, A = _gains(T, side)
    numerator = T.with_matrices(A, T.B, total(T.C, product(T.D, feedback)), T.D)
    return _restored(
        (numerator, T.with_matrices(A, T.B, feedback, identity_like(feedback))), system, side
    )


def bezout(
    system: Realization | PeersSystem, *, side: str = "right"
) -> tuple[Realization, Realization]:
    """Banded ``(X, Y)`` with ``X @ numerator + Y @ denominator = I``, for `polynomial_fraction`.

    On the left, ``numerator @ X + denominator @ Y = I``.

    Parameters
    ----------
    system : Realization, or a discrete system of scipy.signal or python-control
        The matrix T, with or without stages.
    side : {"right", "left"}
        The side on which the denominator stands.

    Returns
    -------
    X, Y : Realization

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> lag = fg.Realization(0.5, 1, 1, 0)
    >>> (X, Y), (numerator, denominator) = fg.bezout(lag), fg.polynomial_fraction(lag)
    >>> np.allclose((X @ numerator + Y @ denominator) @ [1, 2, 3], [1, 2, 3])
    True
    """
    system = realization_of(system, "bezout")
    T = _right_handed(system, side)
    F = each_stage(np.negative, _gains(T, side)[0])
    dual_gain, dual_A = _gains(dual_of(T), "left" if side == "right" else "right")
    injection, A = (each_stage(transposed, m) for m in (dual_gain, dual_A))
    if T.stages is not None:
        injection, A = injection[::-1], A[::-1]
    X = T.with_matrices(A, each_stage(np.negative, injection), F, zeros_like(F, injection))
    Y = T.with_matrices(A, total(T.B, product(injection, T.D)), F, identity_like(F))
    return _restored((X, Y), system, side)
