"""A state feedback that gives chosen poles, without a characteristic polynomial.

A pair with ``A x - B u = pole * x`` makes x an eigenvector of the loop, if the gain maps x to u.
Several inputs leave a choice of pairs, and the poles are least sensitive if the x are orthogonal.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.deflation import orthogonal_to
from flowgraph.systems.numerics.invariant import EPS

_SWEEPS = 10  # most of the gain in orthogonality comes in the first few
_DEPENDENT = 1e7  # the condition of the eigenvectors at which half of the digits would cancel
_EFFORT = 0.1  # the weight of the gain beside that of the couplings, which make poles sensitive
_TRIALS = 12  # random mixtures of the pairs, where the best ones have dependent states
_PRICE_OF_INDEPENDENCE = 1e3  # how much larger a gain may be, if it spares a Jordan block


class _Choice(NamedTuple):
    """Eigenvectors, their inputs, and how independent the first are beside all that they cost."""

    states: Array
    inputs: Array
    merit: float


def assigned_gain(A: Array, B: Array, poles: Array) -> Array:
    """K such that ``A - B K`` has these poles. The system is reachable, with entries of size 1.

    A real system gets a real gain, so its poles come in conjugate pairs.
    """
    is_real = not (np.iscomplexobj(A) or np.iscomplexobj(B))
    gains = [_one_by_one(A, B, poles, is_real)]
    if B.shape[1] > 1 and len(A) > 1:
        with contextlib.suppress(np.linalg.LinAlgError):
            gains.append(_all_at_once(A, B, poles, is_real))
    if len(gains) == 1:
        return gains[0]
    return min(gains, key=lambda gain: np.linalg.cond(np.linalg.eig(A - B @ gain)[1]))


def _all_at_once(A: Array, B: Array, poles: Array, is_real: bool) -> Array:
    """Turn each x away from the others, again and again (Kautsky, Nichols and Van Dooren, 1985).

    Raises ``LinAlgError`` if they stay dependent, as those of a pole with too many copies do.
    """
    n, rng = len(A), np.random.default_rng(0)
    own = poles[poles.imag >= 0] if is_real else poles
    is_pair = is_real & (own.imag > 0)
    shifted = [A - (pole if pole.imag else pole.real) * np.eye(n) for pole in own]
    unmoved = scipy.linalg.null_space(B.conj().T)
    spaces = [orthogonal_to(each.conj().T @ unmoved) for each in shifted]
    draws = rng.standard_normal((len(own), n, 2)) @ [1, 1j]

    def nearest(k: int, aim: Array) -> Array:
        x = spaces[k] @ (spaces[k].conj().T @ (aim.real if is_real and not is_pair[k] else aim))
        return np.asarray(x / np.linalg.norm(x))

    def completed(vectors: Array) -> Array:
        return np.hstack([vectors, vectors[:, is_pair].conj()])

    X = np.column_stack([nearest(k, aim) for k, aim in enumerate(draws)])
    if not np.linalg.cond(completed(X)) < 1 / EPS:
        raise np.linalg.LinAlgError("the eigenvectors are dependent")
    for k in list(range(len(own))) * _SWEEPS:
        X[:, k] = nearest(k, np.linalg.solve(completed(X).conj().T, np.eye(n)[k]))
    if not np.linalg.cond(completed(X)) < _DEPENDENT:
        raise np.linalg.LinAlgError("the eigenvectors are dependent")
    inputs = np.linalg.lstsq(B, A @ X - X * own)[0]
    gain: Array = np.linalg.solve(completed(X).T, completed(inputs).T).T
    return gain.real if is_real else gain


def _one_by_one(A: Array, B: Array, poles: Array, is_real: bool) -> Array:
    """Place each pole in what is orthogonal to the x so far, so that any may be repeated."""
    gain, rest = np.zeros(B.T.shape, np.result_type(A, B)), np.eye(len(A))
    wanted = Counter(x if x.imag else x.real for x in poles.tolist() if x.imag >= 0 or not is_real)
    for pole, copies in wanted.most_common():
        is_pair = is_real and bool(pole.imag)
        while copies:
            states, inputs, _ = _eigenvectors(A, B, rest, pole, copies, is_pair)
            gain += inputs @ np.linalg.pinv(states, 0.0) @ rest.conj().T
            rest = rest @ orthogonal_to(states)
            copies -= states.shape[1] // (2 if is_pair else 1)
    return gain


def _eigenvectors(
    A: Array, B: Array, rest: Array, pole: complex, copies: int, is_pair: bool
) -> _Choice:
    """As many for one pole as are independent, in the basis ``rest`` of the states that are left.

    Where the inputs leave a choice, it goes to those that couple least with the earlier ones.
    """
    n, m = rest.shape[1], B.shape[1]
    moved = np.hstack([A @ rest - pole * rest, -B])
    pairs = orthogonal_to(moved.conj().T @ rest)
    costs = np.vstack([pairs[:n], _EFFORT * pairs[n:], moved @ pairs])
    even, triangle = np.linalg.qr(costs)
    _, shares, directions = np.linalg.svd(even[:n])
    pairs = pairs @ scipy.linalg.solve_triangular(triangle, directions.conj().T)[:, : len(shares)]
    rng = np.random.default_rng(0)

    def choice(mixture: Array) -> _Choice:
        chosen = pairs @ np.linalg.qr(mixture).Q
        if is_pair:
            chosen = np.hstack([chosen.real, chosen.imag])
        return _Choice(chosen[:n], chosen[n:], np.linalg.svd(chosen[:n], compute_uv=False)[-1])

    def best(count: int) -> _Choice:
        mixtures = [np.eye(len(shares), count)]
        if is_pair:  # the real and imaginary parts must be independent too
            draws = rng.standard_normal((_TRIALS, len(shares), count, 2)) @ [1, 1j]
            mixtures += list(shares[:, None] * draws)
        return max(map(choice, mixtures), key=lambda each: each.merit)

    choices = [best(count) for count in range(1, min(copies, m) + 1)]
    return [x for x in choices if x.merit * _PRICE_OF_INDEPENDENCE >= choices[0].merit][-1]
