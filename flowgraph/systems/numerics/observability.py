"""Whether the outputs of a time-invariant system determine its state."""

from __future__ import annotations

import numpy as np

from flowgraph.systems.identification import Truncation
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.splitting import split
from flowgraph.systems.numerics.units import natural_rate, path_units

_ROUNDING = 1e-11  # what is left of a direction that is already known, of a matrix of size 1


def is_observable(system: Invariant) -> bool:
    """Whether no state is hidden, up to rounding."""
    if not _climbs_the_staircase(system):
        return False
    # Over many steps the staircase loses sight of a pole that occurs twice, so those are tried alone.
    poles = eigenvalues(system.A)
    upper = poles if np.iscomplexobj(system.A) else poles.real + 1j * np.abs(poles.imag)
    is_same = np.abs(upper[:, None] - upper) <= _ROUNDING * np.abs(upper - system.dc_point)
    is_repeated = (is_same & (poles.imag[:, None] * poles.imag >= 0)).sum(1) > 1
    if not is_repeated.any() or is_same.all():
        return True
    groups = np.where(is_repeated, 1 + is_same.argmax(1), 0)
    with np.errstate(all="ignore"):
        parts = split(system._replace(B=system.B[:, :0], D=system.D[:, :0]), poles, groups)[1:]
    return all(_climbs_the_staircase(part) for part in parts if _is_sound(part))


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
