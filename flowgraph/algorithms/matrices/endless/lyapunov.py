"""Square roots of the Gramians of a stable system, by Hammarling's method (1982)."""

from __future__ import annotations

import numpy as np
import scipy

from flowgraph.model.errors import DataError
from flowgraph.model.primitives import triangularize
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.cascades import rearranged
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues, schur_form, triangular_form
from flowgraph.systems.numerics.stability import decays


def require_stable(system: Invariant) -> Invariant:
    """Refuse a system that has no Gramians."""
    if decays(system):
        return system
    if system.is_continuous:
        raise DataError(
            "A has an eigenvalue that does not decay, so the Gramians are infinite. Give a stable A."
        )
    raise DataError(
        f"A has an eigenvalue of size {np.abs(eigenvalues(system.A)).max():.6g}, so the Gramians "
        "of the endless system are infinite. Give a stable A, or an end: fg.Realization and its "
        "from_graph take stages=N."
    )


def gramian_roots(system: Invariant) -> tuple[Array, Array]:
    """Square R and Y: ``R R'`` is the reachability Gramian, and ``Y' Y`` that of observability."""
    return _observability_root(system.dual()).T, _observability_root(system)


def hankel_singular_values(system: Invariant) -> Array:
    """Largest first. They are found in the Schur basis, where the two roots cancel less."""
    reach, observe = gramian_roots(schur_form(rearranged(system)))
    values = np.linalg.svd(observe @ reach, compute_uv=False)
    return np.pad(values, (0, len(system.A) - len(values)))


def _observability_root(system: Invariant) -> Array:
    turned = schur_form(system._replace(B=np.eye(len(system.A))))
    root = lyapunov_root(turned.increment, turned.C, system.is_continuous) @ turned.B
    return triangularize(root, pivots=len(root))


def lyapunov_root(N: Array, C: Array, is_continuous: bool) -> Array:
    """Y such that ``X = Y' Y`` solves ``N' X + X N + h N' X N + C' C = 0``.

    In continuous time h is 0 and N is A. In discrete time h is 1 and N is ``A - I``, which keeps
    the digits of poles near 1. Where a pole does not decay, this raises ``LinAlgError``.
    """
    n, h = len(N), 0.0 if is_continuous else 1.0
    if not n:
        return np.zeros((0, 0))
    T, to_schur, outputs, _ = triangular_form(
        Invariant.of(N, B=np.eye(n), C=C, is_continuous=True)
    ).matrices
    decay = -2 * T.diagonal().real - h * np.abs(h * T.diagonal()) ** 2
    if not (decay > 0).all():
        raise np.linalg.LinAlgError("a pole does not decay")
    root, rest = np.zeros((n, n), complex), np.vstack([outputs, np.zeros(n)])
    for k, damping in enumerate(np.sqrt(decay)):
        rest = triangularize(rest, pivots=1)
        above, later, row = T[k, k + 1 :], T[k + 1 :, k + 1 :], rest[0, 1:]
        pole = 1 + h * T[k, k]
        root[k, k] = size = rest[0, 0] / damping
        root[k, k + 1 :] = tail = scipy.linalg.solve_triangular(
            -T[k, k].conjugate() * np.eye(n - k - 1) - pole.conjugate() * later,
            damping * row + pole.conjugate() * size * above,
            trans="T",
            check_finite=False,
        )
        left_over = damping * (tail + h * (size * above + tail @ later)) - pole * row
        rest = np.vstack([left_over, rest[1:, 1:]])
    root = root @ to_schur
    if np.iscomplexobj(N) or np.iscomplexobj(C):
        return root
    real: Array = triangularize(np.vstack([root.real, root.imag]), pivots=n)[:n]
    return real
