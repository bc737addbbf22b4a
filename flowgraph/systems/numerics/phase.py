"""The states that keep a system from having minimum phase.

From the other states, an input that does not grow keeps the output zero. They are the kernel of the
Y of an inner-outer factorization, so the Riccati equation can do without them. It then meets no zero
on the unit circle, where it would keep only half of its digits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.deflation import Deflation, orthogonal_to
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant
from flowgraph.systems.numerics.transfer import direct_transfer
from flowgraph.systems.numerics.zeros import resolved_zeros

_CERTAIN = 16.0  # a zero lies outside the unit circle if it does so by this many of its errors
# The response at a zero is compared with that this part of the way to the circle. It is not smaller
# at the copies into which rounding scatters a multiple zero on the circle.
_INWARD = 0.3


class ExcessPhase(NamedTuple):
    """The states of the delays, of the zeros outside the unit circle, and of surplus outputs."""

    basis: Array
    """Orthonormal columns."""
    doubt: float
    """How far outside the unit circle a zero lies that is too uncertain to count."""


def excess_phase(system: Invariant, parts: Deflation) -> ExcessPhase:
    """From the deflation of a system. Raises ``ValueError`` if its zeros cannot be sorted."""
    if not len(parts.regular.A):
        return ExcessPhase(parts.loud, 0.0)
    zeros, errors = resolved_zeros(parts.regular, system)
    beyond = np.abs(zeros) - 1
    is_outside = beyond > _CERTAIN * errors.clip(EPS)
    for k in np.flatnonzero(is_outside & (beyond <= ACCURATE)):
        is_outside[k] = not _may_lie_on_circle(system, len(parts.regular.D), zeros[k])
    outside = parts.silent @ _states_of(parts.regular, zeros, is_outside)
    return ExcessPhase(np.hstack([parts.loud, outside]), beyond[~is_outside].max(initial=0.0))


def overlooked_zero(outer: Invariant, error: float = 0.0) -> float:
    """How far outside the unit circle a supposed outer factor has a zero, or else 0.

    With more inputs than outputs, a zero is one that the inputs share. Rounding parts such zeros,
    so a cautious deflation sees none. The candidates are the zeros for one mix of the inputs.
    One counts if the response vanishes there to half of the digits that the relative ``error`` leaves.
    """
    A, B, C, D = outer.matrices
    n, (p, m) = len(A), D.shape
    if p in (0, m):
        return 0.0
    mix = np.random.default_rng(0).standard_normal((m, p))
    pencil = np.block([[A, B @ mix], [C, D @ mix]]), np.diag(np.arange(n + p) < n)
    zeros = scipy.linalg.eigvals(*pencil)
    zeros = zeros[np.isfinite(zeros) & (np.abs(zeros) > 1 + ACCURATE)]
    if not len(zeros):
        return 0.0
    at_zero, beside = (
        np.linalg.svd(np.nan_to_num(direct_transfer(outer, z)[0]), compute_uv=False)[:, -1]
        for z in (zeros, zeros / np.abs(zeros) ** _INWARD)
    )
    is_shared = at_zero < np.sqrt(max(error, EPS)) * beside
    return float(np.abs(zeros[is_shared]).max(initial=1.0) - 1)


def _may_lie_on_circle(system: Invariant, rank: int, zero: complex) -> bool:
    """Whether the nearest point of the circle is as good a zero of the system as this one.

    The error of a zero counts the rounding of the deflated system, and not that of the deflation.
    """
    A, B, C, D = system.matrices
    found, on_circle = (
        np.linalg.svd(np.block([[A - z * np.eye(len(A)), B], [C, D]]), compute_uv=False)
        for z in (zero, zero / abs(zero))
    )
    last = len(A) + rank - 1
    return bool(on_circle[last] <= _CERTAIN * max(found[last], EPS * found[0]))


def _states_of(regular: Invariant, zeros: Array, chosen: Array) -> Array:
    """An orthonormal basis of what is orthogonal to the states of the zeros that are not chosen."""
    n, others = len(regular.A), np.count_nonzero(~chosen)
    if others in (0, n):
        return np.eye(n)[:, others:]

    def is_other(alpha: Array, beta: Array) -> Array:
        """Rounding scatters a multiple zero, so each eigenvalue goes by the zero that it is."""
        scales = np.hypot(abs(alpha), abs(beta))[:, None] * np.hypot(1, abs(zeros))
        chords = np.abs(alpha[:, None] - beta[:, None] * zeros) / scales
        return np.asarray(~chosen[scipy.optimize.linear_sum_assignment(chords)[1]])

    # The pairs of a state and an input that leave no output. No inverse of D is needed for them.
    A, B, C, D = regular.matrices
    pairs = orthogonal_to(np.hstack([C, D]).conj().T)
    sort = cast("Callable[[float, float], bool]", is_other)  # scipy calls it with whole arrays
    left = scipy.linalg.ordqz(np.hstack([A, B]) @ pairs, pairs[:n], sort)[4]
    return np.asarray(left[:, others:])
