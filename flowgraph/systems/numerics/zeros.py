"""The invariant zeros of a system."""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.structure import closed_loop, connected_states, sections
from flowgraph.systems.numerics.units import natural_rate, path_units

# What the reduction leaves of a zero, in units that make the strongest path 1. A feed-through of
# this size would only add zeros that lie far beyond the poles.
_NEGLIGIBLE = 1e-12


def invariant_zeros(system: Invariant) -> Array:
    """Where ``[A - z I, B; C, D]`` has less than its usual rank."""
    connected = connected_states(system)
    if system.D.shape != (1, 1) or not (connected.any() or system.D.any()):
        return _of_section(system)
    idle = eigenvalues(system.with_states(~connected).A)
    return np.concatenate([idle, *map(_of_section, sections(system))])


def _of_section(system: Invariant) -> Array:
    rate = 2.0 ** np.ceil(np.log2(natural_rate(system)))
    A, B, C, D = path_units(system, rate).apply(system).matrices
    A, B = A / rate, B / rate
    # The zeros of a biquad are meant, however far out they lie.
    if not (D.shape == (1, 1) and len(A) <= 2 and D.any()):
        A, B, C, D = _without_infinite_zeros(Invariant(A, B, C, D)).dual().matrices
        A, B, C, D = _without_infinite_zeros(Invariant(A, B, C, D)).dual().matrices
    zeros: Array = rate * eigenvalues(closed_loop(A, B, np.linalg.solve(D, C)))
    return zeros


def _without_infinite_zeros(system: Invariant) -> Invariant:
    """The same finite zeros, with a D of full row rank (Emami-Naeini and Van Dooren, 1982)."""
    A, B, C, D = system.matrices
    while True:
        left, values, _ = np.linalg.svd(D)
        rank = np.count_nonzero(values > _NEGLIGIBLE)
        if rank == len(D):
            return Invariant(A, B, C, D)
        C, D = left.conj().T @ C, (left.conj().T @ D)[:rank]
        _, values, right = np.linalg.svd(C[rank:])
        pinned, C = np.count_nonzero(values > _NEGLIGIBLE), C[:rank]
        if not pinned:
            return Invariant(A, B, C, D)
        # Outputs without feed-through pin some states to zero, whose next values become outputs.
        gone, kept = right[:pinned], right[pinned:]
        C, D = np.vstack([gone @ A, C]) @ kept.conj().T, np.vstack([gone @ B, D])
        A, B = kept @ A @ kept.conj().T, kept @ B
