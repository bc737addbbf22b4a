"""Schur forms and eigenvalues that are right for the entries as they are given.

The poles of a direct form can be 1e12 times as sensitive as its coefficients. So each loop of A is
turned into its Schur basis in doubled precision, and nothing is dropped. The result is nearly
triangular, and its poles are far less sensitive. Balanced and turned again, it converges.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balanced_block, balancing, rough_balancing
from flowgraph.systems.numerics.invariant import Invariant, margins
from flowgraph.systems.numerics.precise import precise_coordinates, precise_product
from flowgraph.systems.numerics.structure import in_loop_order, loops

_TURNS = 3  # the first mends the conditioning, the second finds the poles, the third polishes them
_MERE_ROUNDING = 1e-12  # the size of a coupling, relative to the largest, that may stand for zero


def schur_form(system: Invariant, resolution: float = 0.0) -> Invariant:
    """The system with an upper triangular A. A real A keeps a 2x2 block for each complex pair.

    A basis that pulls a cluster of poles apart makes the response a difference of large terms, as
    partial fractions do. So poles are told apart no more sharply than the response sees them: from
    the border of stability, or from the distance ``resolution`` if that is more.

    To learn the change of basis, give the system the identity as its B or its C.
    """
    return _schur_form(
        system, lambda poles: np.maximum(np.abs(margins(poles, system.is_continuous)), resolution)
    )


def _schur_form(system: Invariant, distances: Callable[[Array], Array]) -> Invariant:
    system, blocks = in_loop_order(system)
    A = system.A
    B, C = (matrix.astype(np.result_type(A, matrix)) for matrix in (system.B, system.C))
    turned = system._replace(B=B, C=C)
    for block in blocks:
        if not _is_final(A[block, block]):
            _make_triangular(turned, block, distances)
        if block.stop - block.start > 1:
            _balance(turned, block, distances(poles_of_schur_form(A[block, block])))
    return turned


def _is_final(block: Array) -> bool:
    """Whether a block is one pole, or a real one that shows its complex pair."""
    if len(block) != 2 or np.iscomplexobj(block):
        return len(block) == 1
    (a, b), (c, d) = block.tolist()
    return bool(b * c < 0 and (a - d) * (a - d) <= -b * c)


def _centred(block: Array) -> Array:
    """A block without the mean of its diagonal, where that would hide the differences."""
    diagonal = block.diagonal()
    mean = diagonal.mean()
    return block - mean * np.eye(len(block)) if np.abs(diagonal - mean).max() < abs(mean) else block


def _balance(system: Invariant, block: slice, distances: Array, *, is_new: bool = False) -> None:
    """Balance a loop in place, but leave the couplings of each state as large as its distance."""
    A, B, C, _ = system.matrices
    sizes = np.abs(A[block, block])
    np.fill_diagonal(sizes, distances)
    units = rough_balancing(sizes)
    if is_new:
        # A loop that only rounding closes would be balanced at the cost of a huge B and C.
        best, rough = balancing(sizes), sizes / units[:, None] * units
        is_firm = len(loops(rough > _MERE_ROUNDING * rough.max())) == 1
        if is_firm or (sizes / best[:, None] * best).sum(1).max() > 2 * distances.max():
            units = best
    for rows in (A[block], B[block]):
        rows /= units[:, None]
    for columns in (A[:, block], C[:, block]):
        columns *= units


def _make_triangular(system: Invariant, block: slice, distances: Callable[[Array], Array]) -> None:
    """Change the basis of one loop, in place."""
    A, B, C, _ = system.matrices
    identity, poles = np.eye(block.stop - block.start), A.diagonal()[block]
    for turn in range(_TURNS):
        _balance(system, block, distances(poles), is_new=not turn)
        triangle, basis = scipy.linalg.schur(_centred(A[block, block]))
        A[block, block] = precise_coordinates(basis, A[block, block], basis)
        for rows in filter(np.any, (A[block, block.stop :], B[block])):
            rows[:] = precise_coordinates(basis, identity, rows)
        for columns in filter(np.any, (A[: block.start, block], C[:, block])):
            columns[:] = precise_product(columns, basis)
        below = np.tri(len(identity), k=-1, dtype=bool) & (triangle == 0)
        if not A[block, block][below].any():
            return
        poles = poles_of_schur_form(np.where(below, 0, A[block, block]))
    A[block, block][below] = 0


def diagonal_blocks(triangle: Array) -> list[slice]:
    """Where the 1x1 and 2x2 blocks of a Schur form lie."""
    starts = [k for k in range(len(triangle)) if k == 0 or not triangle[k, k - 1]]
    return [slice(*pair) for pair in zip(starts, [*starts[1:], len(triangle)], strict=False)]


def poles_of_schur_form(triangle: Array) -> Array:
    """The eigenvalue at each place of the diagonal."""
    values = triangle.diagonal().astype(complex)
    for k in np.flatnonzero(triangle.diagonal(-1)):
        (a, b), (c, d) = triangle[k : k + 2, k : k + 2].tolist()
        size = max(abs(a - d), abs(b), abs(c))
        root = size * np.sqrt(complex(((a - d) / size / 2) ** 2 + (b / size) * (c / size)))
        values[k : k + 2] = (a + d) / 2 + root, (a + d) / 2 - root
    return values


def triangular_form(system: Invariant, resolution: float = 0.0) -> Invariant:
    """The complex Schur form, in which every pole stands on the diagonal."""
    system = schur_form(system, resolution)
    poles = poles_of_schur_form(system.A)
    A, B, C = (matrix.astype(complex) for matrix in system[:3])
    for k in np.flatnonzero(A.diagonal(-1)):
        pair = slice(k, k + 2)
        x, y = poles[k] - A[k + 1, k + 1], A[k + 1, k]  # an eigenvector of the block
        basis = np.array([[x, -y.conjugate()], [y, x.conjugate()]]) / np.hypot(abs(x), abs(y))
        A[pair], B[pair] = basis.conj().T @ A[pair], basis.conj().T @ B[pair]
        A[:, pair], C[:, pair] = A[:, pair] @ basis, C[:, pair] @ basis
        A[k + 1, k] = 0
    np.fill_diagonal(A, poles)
    return system._replace(A=A, B=B, C=C)


def eigenvalues(A: Array) -> Array:
    """The eigenvalues of A, as complex numbers."""
    return poles_of_schur_form(
        _schur_form(Invariant.of(A), lambda poles: np.abs(poles - poles.mean())).A
    )


def spectral_radius(A: Array) -> float:
    """The size of the largest eigenvalue."""
    return float(np.abs(eigenvalues(A)).max(initial=0.0))


def sensitivity(A: Array) -> float:
    """By how much, at most, the poles of a loop magnify its rounding (Bauer and Fike)."""
    blocks = (balanced_block(A[np.ix_(block, block)]) for block in loops(A) if len(block) > 1)
    return max((float(np.linalg.cond(np.linalg.eig(x)[1])) for x in blocks), default=1.0)
