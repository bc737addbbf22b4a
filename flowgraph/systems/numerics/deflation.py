"""The states of a system, sorted by whether some input can keep its output zero from them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.transfer import direct_transfer

_CLOSE = 0.05  # how far apart rounding puts the copies of a tenfold mode, relative to its size
_SOME_POINTS = np.exp([0.01 + 0.3j, 0.01 + 1.4j, 0.01 + 2.9j, 1e-5 + 1e-3j])


class Deflation(NamedTuple):
    """Two orthonormal sets of states. Among the rest, inputs that leave no output steer at will."""

    loud: Array
    """From these, no input keeps the output zero."""
    silent: Array
    """From these, one does, and the state then moves by the zeros."""
    regular: Invariant
    """A system of the silent states with the same finite zeros. Its D has the rank of the whole."""


def deflated(system: Invariant, negligible: float) -> Deflation:
    """By orthogonal steps alone (Emami-Naeini and Van Dooren, 1982)."""
    once, quiet, loud = _without_infinite_zeros(system, negligible)
    twice, silent, _ = _without_infinite_zeros(once.dual(), negligible)
    return Deflation(loud, quiet @ silent.conj(), twice.dual())


def deflated_by_modes(system: Invariant, negligible: float) -> Deflation | None:
    """The same for a system with surplus inputs or outputs, or None if its rank is unclear.

    Those cost `deflated` a step for each state, and each step magnifies the rounding. Here the
    outputs are mixed down to the rank, which keeps every zero and adds some, and each is then tried.
    """
    p, rank = len(system.D), response_rank(system, negligible)
    mix = np.linalg.qr(np.random.default_rng(0).standard_normal((p, rank))).Q.T
    mixed = system._replace(C=mix @ system.C, D=mix @ system.D)
    once, quiet, loud = _without_infinite_zeros(mixed, negligible)
    if len(once.D) != rank or not rank:
        return None
    feedback = -np.linalg.pinv(once.D) @ once.C
    loop, free = once.A + once.B @ feedback, once.B @ orthogonal_to(once.D.conj().T)
    fixed = unseen_states(loop.conj().T, free.conj().T, negligible)
    loop = fixed.conj().T @ loop @ fixed
    surplus = orthogonal_to(mix.T).T @ (system.C @ quiet + system.D @ feedback) @ fixed
    silent = unseen_states(loop, surplus, negligible)
    none = np.zeros((silent.shape[1], rank))
    return Deflation(
        np.hstack([loud, quiet @ fixed @ orthogonal_to(silent)]),
        quiet @ fixed @ silent,
        Invariant(silent.conj().T @ loop @ silent, none, none.T, np.eye(rank)),
    )


def response_rank(system: Invariant, negligible: float) -> int:
    """The largest rank of the response at a few points, without its negligible part."""
    response = np.nan_to_num(direct_transfer(system, _SOME_POINTS)[0])
    values = np.linalg.svd(response, compute_uv=False)
    return int((values > negligible * values[:, :1]).sum(1).max())


def orthogonal_to(columns: Array) -> Array:
    """An orthonormal basis of what is orthogonal to some independent columns."""
    return np.asarray(np.linalg.qr(columns, mode="complete").Q[:, columns.shape[1] :])


def unseen_states(A: Array, C: Array, negligible: float) -> Array:
    """An orthonormal basis of the unobservable states, found among each set of close modes."""
    if not C.size:
        return np.eye(len(A))
    A = A.astype(np.result_type(A, C))
    triangle, basis = scipy.linalg.schur(A)
    modes = np.linalg.eigvals(triangle)
    upper = modes if np.iscomplexobj(A) else modes.real + 1j * np.abs(modes.imag)
    is_close = np.abs(upper[:, None] - upper) <= _CLOSE * np.abs(upper).clip(1)
    count, sets = scipy.sparse.csgraph.connected_components(is_close)
    found = []
    for chosen in range(count):

        def is_chosen(real: complex, imaginary: float = 0.0, chosen: int = chosen) -> bool:
            return bool(sets[np.abs(modes - real - 1j * imaginary).argmin()] == chosen)

        ordered, turn, k = scipy.linalg.schur(triangle, sort=is_chosen)
        own = basis @ turn[:, :k]
        part = Invariant.of(ordered[:k, :k], C=C @ own)
        found.append(own @ _without_infinite_zeros(part, negligible)[1])
    return np.asarray(np.linalg.qr(np.hstack(found)).Q)


def _without_infinite_zeros(system: Invariant, negligible: float) -> tuple[Invariant, Array, Array]:
    """The same finite zeros, with a D of full row rank; the states that stay, and those that go."""
    A, B, C, D = system.matrices
    staying, going = np.eye(len(A)), np.zeros((len(A), 0))
    while True:
        left, values, _ = np.linalg.svd(D)
        rank = np.count_nonzero(values > negligible)
        if rank == len(D):
            return Invariant(A, B, C, D), staying, going
        C, D = left.conj().T @ C, (left.conj().T @ D)[:rank]
        _, values, right = np.linalg.svd(C[rank:])
        pinned, C = np.count_nonzero(values > negligible), C[:rank]
        if not pinned:
            return Invariant(A, B, C, D), staying, going
        # Outputs without feed-through pin some states to zero, whose next values become outputs.
        gone, kept = right[:pinned], right[pinned:]
        C, D = np.vstack([gone @ A, C]) @ kept.conj().T, np.vstack([gone @ B, D])
        A, B = kept @ A @ kept.conj().T, kept @ B
        staying, going = staying @ kept.conj().T, np.hstack([going, staying @ gone.conj().T])
