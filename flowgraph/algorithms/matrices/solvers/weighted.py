"""Routes for a matrix whose rows have very different sizes.

Rotations do not mind the units of the columns, but a heavy row can hide a light one. The weights
of the rows cannot simply be removed, since they are part of a least-squares problem. So the rank is
decided on even rows, and the problem is then solved with the weights that it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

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
        # Later trials are more drastic, so they have to be clearly better.
        if (found.rank, -UNEVEN * found.growth) > (best.rank, -best.growth):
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
    unreached = noise - balanced.times(balanced.solve(noise, None).x)
    off_the_range = _projection(_span(unreached, count), weights, even.growth)
    solve = _meeting_every_equation(weights)
    return lambda matrix, b: solve(matrix, b - off_the_range(b))


def _without_dependent_columns(matrix: Solver, weights: Array, even: Solution) -> Route:
    """For few dependent columns: solve without them, and take the kernel's part out of x."""
    scale = units(_weighted(matrix, weights).column_sizes)
    balanced, count = matrix.scaled(weights, scale), len(scale) - even.rank
    noise = probes(len(scale), count + _SPARE_PROBES)
    kernel = _span(noise - balanced.solve(balanced.times(noise), None).x, count)
    in_the_kernel, kept = _projection(kernel, scale, even.growth), np.ones(len(scale))
    kept[leading_rows(kernel)] = 0

    def solve(matrix: Solver, b: Array) -> Solution:
        x = matrix.scaled(np.ones(len(b)), kept).solve(b, 0.0).x
        return even._replace(x=x - in_the_kernel(x))

    return solve


def _span(samples: Array, count: int) -> Array:
    """An orthonormal basis of the space of dimension ``count`` that was sampled."""
    return np.linalg.svd(samples, full_matrices=False).U[:, :count]


def _projection(basis: Array, weights: Array, growth: float) -> Callable[[Array], Array]:
    """The orthogonal projection on the span of ``weights[:, None] * basis``.

    A large weight would make the rounding in its row count. So the basis is brought to echelon
    form, heaviest entry first, and what is only rounding is cleared at every step.
    """
    noise, left, found = max(ROUNDING, EPS * growth), basis, []
    while left.shape[1]:
        left = np.where(abs(left) > noise * abs(left).max(0), left, 0.0)
        row = np.argmax(weights * abs(left).max(1))
        column = np.argmax(abs(left[row]))
        found.append(weights * left[:, column] / (weights[row] * left[row, column]))
        left = np.delete(left - np.outer(left[:, column], left[row] / left[row, column]), column, 1)
    echelon = np.column_stack(found)  # no entry is above 1, so it is well conditioned
    gram = echelon.conj().T @ echelon
    return lambda x: echelon @ np.linalg.solve(gram, echelon.conj().T @ x)
