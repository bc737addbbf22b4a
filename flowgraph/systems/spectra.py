"""What eigenvalues tell of a time-invariant system: its zeros, modes and steady Riccati solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.model.errors import DataError
from flowgraph.model.primitives import triangularize
from flowgraph.model.tokens import Array

_ZERO = 1e-12  # of a balanced system matrix
_MARGIN = 1e-8  # how near the unit circle a computed eigenvalue counts as on it


def spectral_radius(A: Array) -> float:
    """The size of the largest eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def _balanced(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The system in such units that the rows and columns of its matrix have like sizes."""
    n, size = len(A), spectral_radius(A) or 1.0
    whole = np.block([[A, B], [C, D]])
    for _ in range(20):
        for view in (whole, whole.T):
            sizes = np.abs(view[n:]).max(1, initial=0.0)
            view[n:] *= (size / np.where(sizes > 0, sizes, size))[:, None]
        for i in range(n):
            row, column = (np.delete(np.abs(line), i).sum() for line in (whole[i], whole[:, i]))
            if row and column:
                factor = np.sqrt(column) / np.sqrt(row)
                whole[i] *= factor
                whole[:, i] /= factor
    return whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]


def visibility(A: Array, C: Array) -> Array:
    """For each state, a rough size of its effect on the outputs, which scales with its unit."""
    growth = spectral_radius(np.abs(A))
    step, seen = np.abs(A) / max(growth, 1.0), np.abs(C).sum(0)
    for _ in A:
        seen = np.maximum(seen, seen @ step)
    return np.asarray(seen)


def stein_root(A: Array, C: Array) -> Array:
    """Y such that ``X = Y' Y`` solves ``X = A' X A + C' C`` for a stable A (Hammarling, 1982)."""
    n = len(A)
    if not n:
        return np.zeros((0, 0))
    units = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    T, U = scipy.linalg.schur(A / units[:, None] * units, output="complex")
    root, rest = np.zeros((n, n), complex), np.vstack([C * units @ U, np.zeros(n)])
    for k in range(n):
        rest = triangularize(rest, pivots=1)
        pole, above, later, row = T[k, k], T[k, k + 1 :], T[k + 1 :, k + 1 :], rest[0, 1:]
        damping = np.sqrt((1 - abs(pole)) * (1 + abs(pole)))
        root[k, k] = size = rest[0, 0] / damping
        system = np.eye(n - k - 1) - pole.conjugate() * later
        root[k, k + 1 :] = np.linalg.solve(
            system.T, damping * row + pole.conjugate() * size * above
        )
        rest = np.vstack(
            [damping * (size * above + root[k, k + 1 :] @ later) - pole * row, rest[1:, 1:]]
        )
    root = root @ U.conj().T / units
    if np.iscomplexobj(A) or np.iscomplexobj(C):
        return root
    real: Array = triangularize(np.vstack([root.real, root.imag]), pivots=n)[:n]
    return real


def invariant_zeros(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Where ``[A - z I, B; C, D]`` loses rank, after Emami-Naeini and Van Dooren (1982)."""
    A, B, C, D = _balanced(A, B, C, D)
    floor = _ZERO * max(np.abs(x).max(initial=0.0) for x in (A, B, C, D))
    for _ in range(2):  # on the system, then on its dual; after both, D is square and regular
        while True:
            left, values, _ = np.linalg.svd(D)
            rank = np.count_nonzero(values > floor)
            C, D = left.conj().T @ C, (left.conj().T @ D)[:rank]
            _, values, right = np.linalg.svd(C[rank:])
            pinned, C = np.count_nonzero(values > floor), C[:rank]
            if not pinned:
                break
            # Outputs without feed-through pin some states to zero, whose next values become outputs.
            gone, kept = right[:pinned], right[pinned:]
            C, D = np.vstack([gone @ A, C]) @ kept.conj().T, np.vstack([gone @ B, D])
            A, B = kept @ A @ kept.conj().T, kept @ B
        A, B, C, D = A.T, C.T, B.T, D.T
    zeros: Array = np.linalg.eigvals(A - B @ np.linalg.solve(D, C))
    return zeros


def modes(A: Array, B: Array, C: Array) -> list[tuple[Array, Array, Array]]:
    """The A, B and C of each mode. A real system has real ones, with two states for a pair."""
    balanced, units = scipy.linalg.matrix_balance(A) if len(A) else (A, A)
    values, vectors = np.linalg.eig(balanced)
    if len(A) and np.linalg.cond(vectors) > 1e7:
        raise DataError(
            "the eigenvectors of A are dependent, or nearly so, and give no modal form. If its poles "
            "are distinct, start from a balanced() realization."
        )
    B, C = np.linalg.solve(vectors, np.linalg.solve(units, B)), C @ units @ vectors
    found = []
    for k in np.argsort(-np.abs(values), kind="stable"):
        value, b, c = values[k], B[k : k + 1], C[:, k : k + 1]
        found.append((np.array([[value]]), b, c))
    return found


def real_modes(found: list[tuple[Array, Array, Array]]) -> list[tuple[Array, Array, Array]]:
    """Join the conjugate pairs among the modes of a real system."""
    joined = []
    for A, b, c in found:
        if not A.imag:
            joined.append((A.real, b.real, c.real))
        elif A.imag > 0:
            turn = np.block([[A.real, -A.imag], [A.imag, A.real]])
            joined.append((turn, np.vstack([b.real, b.imag]), 2 * np.hstack([c.real, -c.imag])))
    return joined


class Wording(NamedTuple):
    """The words for a Riccati problem that has no stabilizing solution."""

    unstabilizable: str
    on_the_circle: str


def riccati_root(A: Array, B: Array, weight: Array, effort: Array, wording: Wording) -> Array:
    """Y such that ``Y' Y`` is the stabilizing solution for ``Q = weight' weight`` and R likewise."""
    # Choose units in which the inputs cost alike, and the two terms of the equation match.
    units = np.abs(effort).max(0, initial=0.0)
    units = np.where(units > 0, units, 1.0)
    B, effort = B / units, effort / units
    seen, reached = np.sqrt(visibility(A, weight)), np.sqrt(visibility(A.T, B.T))
    either = np.where(seen > 0, seen, 1 / np.where(reached > 0, reached, 1.0))
    scale = either / np.where(reached > 0, reached, 1 / either)
    A, B, weight = scale[:, None] * A / scale, scale[:, None] * B, weight / scale
    try:
        with np.errstate(all="ignore"):
            X = scipy.linalg.solve_discrete_are(
                A, B, weight.conj().T @ weight, effort.conj().T @ effort
            )
            gain = (
                np.linalg.pinv(effort.conj().T @ effort + B.conj().T @ X @ B) @ B.conj().T @ X @ A
            )
        radius = np.abs(np.linalg.eigvals(A - B @ gain)).max()
    except (np.linalg.LinAlgError, ValueError):
        radius = np.inf
    if not radius < 1 - _MARGIN:
        _explain(A, B, weight, wording)
    if not radius < 1:
        raise DataError(
            "the Riccati equation has no stabilizing solution that can be computed: the problem is "
            "singular, or too near the unit circle. Make R and Q positive definite."
        )
    values, vectors = np.linalg.eigh(X)
    root: Array = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.conj().T * scale
    return root


def _explain(A: Array, B: Array, weight: Array, wording: Wording) -> None:
    """Raise if a mode is to blame. The modes that no input reaches are zeros without outputs."""
    n = len(A)
    for value in invariant_zeros(A, B, np.zeros((0, n)), np.zeros((0, B.shape[1]))):
        if abs(value) >= 1 - _MARGIN:
            raise DataError(wording.unstabilizable.format(f"{value:.6g}"))
    for value in invariant_zeros(A, np.zeros((n, 0)), weight, np.zeros((len(weight), 0))):
        if abs(abs(value) - 1) <= 1e-5:  # a repeated eigenvalue is computed less exactly
            raise DataError(wording.on_the_circle.format(f"{value:.6g}"))
