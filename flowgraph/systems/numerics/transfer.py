"""The transfer matrix at points of the s-plane or the z-plane."""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.schur import eigenvalues, triangular_form
from flowgraph.systems.numerics.structure import loops, sections, solve_loop

ENTRIES_AT_ONCE = 1 << 21  # bounds the memory for the matrices of many points
_GOOD_ENOUGH = 1e-12  # the relative error of a direct solution that needs no second opinion
_MANY_POINTS = 200  # for so many, the second opinion comes sooner than a bound on the error


def transfer(system: Invariant, points: Array) -> Array:
    """``C (z I - A)^-1 B + D`` at points that are no poles: (points, outputs, inputs)."""
    return functools.reduce(np.multiply, (_of_section(x, points) for x in sections(system)))


def _of_section(system: Invariant, points: Array) -> Array:
    """The direct solution, mended by the Schur form where the poles are sensitive.

    The direct one keeps exact zeros, so it has the more digits far down a slope. It stands wherever
    the two agree within the Schur form's rounding, or differ by more than its own can explain.
    """
    right = _states(system, points)
    direct: Array = system.C @ right + system.D
    if len(loops(system.A)) == len(system.A):
        return direct
    rounding = 4 * len(system.A) * EPS
    bound = functools.cache(lambda: rounding * _sensitivity(system, points, right))

    def is_good_enough() -> bool:
        return bool((bound() <= _GOOD_ENOUGH * np.abs(direct)).all())

    if len(points) < _MANY_POINTS and is_good_enough():
        return direct
    resolution = np.abs(points[:, None] - eigenvalues(system.A)).min()
    values, terms = _by_substitution(triangular_form(system, resolution), points)
    difference = np.abs(direct - values)
    agrees = difference <= rounding * terms
    if agrees.all() or is_good_enough():
        return direct
    is_kept = agrees | (difference > bound())
    return np.where(is_kept, direct, values if np.iscomplexobj(direct) else values.real)


def direct_transfer(system: Invariant, points: Array) -> tuple[Array, Array]:
    """The values in the given basis, or NaN where that fails, and the sizes of their terms."""
    return _outputs(system, _states(system, points))


def sensitive_transfer(system: Invariant, points: Array) -> tuple[Array, Array]:
    """The values in the given basis, and how much they change for a relative change of its entries."""
    right = _states(system, points)
    return system.C @ right + system.D, _sensitivity(system, points, right)


def _sensitivity(system: Invariant, points: Array, right: Array) -> Array:
    left = np.abs(_states(system.dual(), points)).swapaxes(1, 2)
    weights = np.abs(points)[:, None, None] * left + left @ np.abs(system.A) + np.abs(system.C)
    return np.asarray(weights @ np.abs(right))


def _states(system: Invariant, points: Array) -> Array:
    """``(z I - A)^-1 B``, or NaN where rounding makes the matrix singular."""
    A, B, _, _ = system.matrices
    states = np.full((len(points), *B.shape), np.nan, np.result_type(points, A, B))
    for block in reversed(loops(A)):
        own, step = A[np.ix_(block, block)], max(1, ENTRIES_AT_ONCE // len(block) ** 2)
        sources = np.setdiff1d(np.flatnonzero(A[block].any(0)), block)
        drive = B[block] + A[np.ix_(block, sources)] @ states[:, sources]
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            shifted = points[some, None, None] * np.eye(len(block)) - own
            with contextlib.suppress(np.linalg.LinAlgError):
                states[some, block] = solve_loop(shifted, drive[some])
    return states


def _by_substitution(system: Invariant, points: Array) -> tuple[Array, Array]:
    """The values and their terms, for a triangular A."""
    A, B, _, _ = system.matrices
    states = np.zeros((len(points), *B.shape), complex)
    for k in reversed(range(len(A))):
        states[:, k] = (B[k] + A[k, k + 1 :] @ states[:, k + 1 :]) / (points[:, None] - A[k, k])
    return _outputs(system, states)


def _outputs(system: Invariant, states: Array) -> tuple[Array, Array]:
    return system.C @ states + system.D, np.abs(system.C) @ np.abs(states) + np.abs(system.D)
