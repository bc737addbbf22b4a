"""Whether the outputs of a time-invariant system determine its state."""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.identification import Truncation
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.schur import triangular_form
from flowgraph.systems.numerics.splitting import split
from flowgraph.systems.numerics.structure import connected_states
from flowgraph.systems.numerics.units import natural_rate, path_units

_ROUNDING = 1e-11  # what is left of a direction that is already known, of a matrix of size 1
_NUDGE = 1000 * EPS  # a relative change of the entries, well above their rounding
_HARDER = 1000.0  # a leap that chance does not explain; a nudge harder by its square must cause it
_STEADY = 0.01  # the relative change under a nudge of what is surely no rounding


def is_observable(system: Invariant) -> bool:
    """Whether no state is hidden, up to rounding."""
    system = Invariant.of(system.A, C=system.C, is_continuous=system.is_continuous)
    if not connected_states(system._replace(B=np.ones((len(system.A), 1)))).all():
        return False
    if not len(system.A):
        return True
    poles, is_seen, is_hidden = _mode_by_mode(system)
    if is_hidden.any() or is_seen.all():
        return not is_hidden.any()
    # Over many steps the staircase loses sight of a pole that occurs twice, so those are tried alone.
    upper = poles if np.iscomplexobj(system.A) else poles.real + 1j * np.abs(poles.imag)
    is_same = np.abs(upper[:, None] - upper) <= _ROUNDING * np.abs(upper - system.dc_point)
    is_repeated = (is_same & (poles.imag[:, None] * poles.imag >= 0)).sum(1) > 1
    if not is_repeated.any() or is_same.all():
        return _climbs_the_staircase(system)
    with np.errstate(all="ignore"):
        parts = split(system, poles, np.where(is_repeated, 1 + is_same.argmax(1), 0))[1:]
    sound = [part for part in parts if _is_sound(part)]
    is_settled = len(sound) == len(parts) and (is_seen | is_repeated).all()
    return all(map(_climbs_the_staircase, sound if is_settled else [system, *sound]))


def _mode_by_mode(system: Invariant) -> tuple[Array, Array, Array]:
    """The poles, those that an output surely sees, and those that none does (Hautus's test).

    When the last digits of the entries are changed, what an output sees of a mode stays, and what
    only rounding shows of it leaps. A pole that is multiple, or sensitive, gets no verdict.
    """
    poles, views = _views(system)
    gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))
    rng = np.random.default_rng(0)

    def shifts(nudge: float) -> tuple[Array, Array]:
        """How far the poles move, and by how much their views change."""
        moved, other_views = _views(system.nudged(nudge, rng))
        moves = np.abs(poles[:, None] - moved)
        return moves.min(1), np.abs(other_views[:, moves.argmin(1)] - views)

    moves, changes = map(np.maximum, shifts(_NUDGE), shifts(_NUDGE))  # one may miss a mode
    is_steady = moves < _STEADY * gaps.min(1)
    is_seen, leaps = (
        is_steady & (changes < _STEADY * views).any(0),
        is_steady & (changes > views).all(0),
    )
    if leaps.any():  # the error of an eigenvector leaps too, but no further under a larger nudge
        leaps &= (shifts(_NUDGE * _HARDER**2)[1] > _HARDER * views).all(0)
    return poles, is_seen, leaps


def _views(system: Invariant) -> tuple[Array, Array]:
    """The poles, and a column for each: how large each output is, along its eigenvector."""
    n = len(system.A)
    A, _, C, _ = triangular_form(system._replace(C=np.vstack([np.eye(n), system.C]))).matrices
    poles, vectors = A.diagonal(), np.eye(n, dtype=complex)
    with np.errstate(all="ignore"):
        for k in reversed(range(n - 1)):
            later = slice(k + 1, None)
            vectors[k, later] = A[k, later] @ vectors[later, later] / (poles[later] - poles[k])
        sizes = np.abs(C @ vectors)
        return poles, np.nan_to_num(sizes[n:] / sizes[:n].max(0), nan=np.nan, posinf=np.nan)


def _is_sound(part: Invariant) -> bool:
    """Whether a part has come through the split without overflow or underflow."""
    return bool(np.isfinite(part.A).all() and np.isfinite(part.C).all() and part.C.any())


def _climbs_the_staircase(system: Invariant) -> bool:
    """Orthogonal steps stay accurate where the Gramian is nearly singular."""
    # Neither the kind of time nor its unit matters.
    seen = Invariant.of(system.increment, C=system.C, is_continuous=True)
    rate = natural_rate(seen)
    A, _, fresh, _ = path_units(seen, rate).apply(seen).matrices
    basis = np.zeros((0, len(A)))
    while len(fresh) and len(basis) < len(A):
        for _ in range(2):
            fresh = fresh - fresh @ basis.conj().T @ basis
        fresh = Truncation(_ROUNDING, None).svd(fresh, 1.0)[2]
        basis, fresh = np.vstack([basis, fresh]), fresh @ A / rate
    return len(basis) >= len(A)
