"""Routes for a matrix whose rows have very different sizes.

Rotations do not mind the units of the columns, but a heavy row can hide a light one. The weights
of the rows cannot simply be removed, since they are part of a least-squares problem. So the rank is
decided on even rows, and the problem is then solved with the weights that it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import scipy

from flowgraph.algorithms.matrices.solvers.protocol import (
    MOST_NULL_DIRECTIONS,
    UNEVEN,
    Solution,
    Solver,
    leading_rows,
    probes,
    units,
)
from flowgraph.architectures.floors import ROUNDING
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import EPS

Route: TypeAlias = Callable[[Solver, Array], Solution]
"""A way to solve a problem, for its matrix and a right-hand side."""

_BALANCING_STEPS = 3
_SPARE_PROBES = 2  # more than a space has dimensions, so that they span it well


def route_by_even_rows(matrix: Solver, given: Solution) -> Route | None:
    """The route for the rank that even rows reveal. None if they do no better than ``given``."""
    rows, columns = matrix.shape
    weights, best = np.ones(rows), given
    for trial in _even_weights(matrix):
        found = _weighted(matrix, trial).solve(np.zeros((rows, 1)), None)
        if (found.rank, -found.growth) > (best.rank, -best.growth):
            weights, best = trial, found
        if best.rank == min(rows, columns) and best.growth <= UNEVEN:
            break
    if best is given:
        return None
    if best.rank == rows:
        return _meeting_every_equation(weights)
    if best.rank == columns:
        return lambda matrix, b: best._replace(x=matrix.solve(b, 0.0).x)
    if rows - best.rank <= MOST_NULL_DIRECTIONS:
        return _within_the_range(matrix, weights, best)
    if columns - best.rank <= MOST_NULL_DIRECTIONS:
        return _without_dependent_columns(matrix, weights, best)
    doubt = "Rows of very different sizes hide the rank of the matrix. Give them similar sizes."
    if best.rank > given.rank:
        return lambda matrix, b: matrix.solve(b, None)._replace(doubt=doubt)
    return None


def _weighted(matrix: Solver, weights: Array) -> Solver:
    return matrix.scaled(weights, np.ones(matrix.shape[1]))


def _even_weights(matrix: Solver) -> Iterator[Array]:
    """Weights for the rows: if the units are in the rows, if in the columns, and if in both."""
    yield units(matrix.row_sizes)
    as_given = np.ones(matrix.shape[0])
    weights = units(matrix.scaled(as_given, units(matrix.column_sizes)).row_sizes)
    yield weights
    for _ in range(_BALANCING_STEPS):
        # Rough solutions show the units of the unknowns, and those the units of the equations.
        rough = _weighted(matrix, weights).solve(probes(len(weights), 3), 0.0).x
        unknowns = np.abs(rough).max(1)
        if not (np.isfinite(unknowns).all() and unknowns.any()):
            return
        weights = units(matrix.scaled(as_given, unknowns / unknowns.max()).row_sizes)
        yield weights


def _meeting_every_equation(weights: Array) -> Route:
    """An equation that is met has no say in x by its weight."""
    return lambda matrix, b: _weighted(matrix, weights).solve(weights[:, None] * b, None)


def _within_the_range(matrix: Solver, weights: Array, even: Solution) -> Route:
    """For few dependent rows: project b on the range, so that every equation can be met."""
    balanced, count = _weighted(matrix, weights), len(weights) - even.rank
    noise = probes(len(weights), count + _SPARE_PROBES)
    unreached = _echelon_basis(noise - balanced.times(balanced.solve(noise, None).x), count, even)
    off_the_range, solve = (
        _projection(weights[:, None] * unreached),
        _meeting_every_equation(weights),
    )
    return lambda matrix, b: solve(matrix, b - off_the_range(b))


def _without_dependent_columns(matrix: Solver, weights: Array, even: Solution) -> Route:
    """For few dependent columns: solve without them, and take the kernel's part out of x."""
    scale = units(_weighted(matrix, weights).column_sizes)
    balanced, count = matrix.scaled(weights, scale), len(scale) - even.rank
    noise = probes(len(scale), count + _SPARE_PROBES)
    kernel = _echelon_basis(noise - balanced.solve(balanced.times(noise), None).x, count, even)
    in_the_kernel, kept = _projection(scale[:, None] * kernel), np.ones(len(scale))
    kept[leading_rows(kernel)] = 0

    def solve(matrix: Solver, b: Array) -> Solution:
        x = matrix.scaled(np.ones(len(b)), kept).solve(b, 0.0).x
        return even._replace(x=x - in_the_kernel(x))

    return solve


def _echelon_basis(samples: Array, count: int, even: Solution) -> Array:
    """A basis of the sampled space, without the rounding that a large weight would make count."""
    basis = np.linalg.svd(samples, full_matrices=False)[0][:, :count]
    echelon: Array = basis @ np.linalg.inv(basis[leading_rows(basis)])
    echelon[abs(echelon) <= max(ROUNDING, EPS * even.growth)] = 0
    return echelon


def _projection(basis: Array) -> Callable[[Array], Array]:
    """The orthogonal projection on a span. Sorting keeps small rows accurate beside large ones."""
    largest_first = np.argsort(-abs(basis).max(1))
    Q = scipy.linalg.qr(basis[largest_first], mode="economic", pivoting=True)[0]
    Q = Q[np.argsort(largest_first)]
    return lambda x: Q @ (Q.conj().T @ x)
