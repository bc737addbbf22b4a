"""What is done round any `Solver`: the choice of a route, refinement, and a check of the digits."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.matrices.solvers.protocol import (
    UNEVEN,
    Solution,
    Solver,
    meanwhile,
    norms,
    spread,
)
from flowgraph.algorithms.matrices.solvers.weighted import Route, route_by_even_rows
from flowgraph.architectures.floors import ROUNDING
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import EPS

_WEIGHTED = 2.0**20  # below this spread, a small row may as well be the rounding of the large ones
_MOST_REFINEMENTS = 24  # each gains up to 16 digits, and sizes span 308
_GAIN = 1 / 16  # a correction that gains less than a digit is only other rounding
_ACCURATE = 1e-4  # the relative error above which the user is warned
_INEXACT = 0.7  # any factor that is no power of two rounds every entry anew


def checked_solution(matrix: Solver, b: Array, damping: float, tol: float | None) -> Array:
    """The x of least norm that minimizes ``norm(matrix @ x - b)**2 + norm(damping * x)**2``."""
    unknowns, measuring = matrix.shape[1], meanwhile(matrix.row_spread, len(b))
    if damping:  # its rows are meant to be light, so they do not count as uneven
        matrix, b = matrix.damped(b, damping)
    found, row_spread = matrix.solve(b, tol), measuring.result()
    route, found = _best_route(matrix, b, tol, found, is_weighted=row_spread > _WEIGHTED)
    if not np.isfinite(found.x).all():
        return found.x
    # Where the least norm chooses among solutions, the sizes of the columns are weights too.
    has_choice = found.rank < matrix.shape[1]
    weight_spread = max(row_spread, spread(matrix.column_sizes) if has_choice else 1.0)
    refinements = _MOST_REFINEMENTS if weight_spread > UNEVEN else 0
    x = _refined(route, matrix.at_block_level(), b, found.x, refinements)
    if found.doubt:
        warn_of_lost_digits(found.doubt, np.nan)
    elif weight_spread > _WEIGHTED or not _is_safe(matrix, b, found):
        _compare_with_a_twin(route, matrix, b, x, refinements)
    return x[:unknowns]


def _best_route(
    matrix: Solver, b: Array, tol: float | None, found: Solution, *, is_weighted: bool
) -> tuple[Route, Solution]:
    """Keep the rows as they are, unless their sizes hide the rank or spoil the condition."""

    def as_given(matrix: Solver, b: Array) -> Solution:
        return matrix.solve(b, tol)

    could_be_better = found.rank < min(matrix.shape) or found.growth > UNEVEN
    if tol is not None or not is_weighted or not could_be_better:
        return as_given, found
    route = route_by_even_rows(matrix.at_block_level(), found)
    return (as_given, found) if route is None else (route, route(matrix, b))


def _refined(route: Route, matrix: Solver, b: Array, x: Array, most: int) -> Array:
    """Add the solution for the residual, for as long as that leaves a far smaller correction."""
    if not most:
        return x
    step = _correction(route, matrix, b, x)
    for _ in range(most):
        if np.all(norms(step) <= ROUNDING * norms(x)):
            return x + step
        following = _correction(route, matrix, b, x + step)
        helps = norms(following) < _GAIN * norms(step)
        x, step = np.where(helps, x + step, x), np.where(helps, following, 0.0)
    return x


def _correction(route: Route, matrix: Solver, b: Array, x: Array) -> Array:
    residual = b - matrix.times(x)
    # What is only the rounding of a heavy equation would swamp the light ones again.
    residual[abs(residual) <= 4 * EPS * abs(b)] = 0
    return route(matrix, residual).x if np.isfinite(residual).all() else np.zeros(x.shape)


def _is_safe(matrix: Solver, b: Array, found: Solution) -> bool:
    """Whether the usual bound on the error, in which a residual counts twice, is small."""
    error = EPS * found.growth
    if error * found.growth <= _ACCURATE or found.rank == matrix.shape[0]:
        return error <= _ACCURATE
    residual = norms(b - matrix.times(found.x))
    size = np.maximum(norms(matrix.column_sizes[:, None] * found.x), norms(b))
    return bool(np.all(error * (size + found.growth * residual) <= _ACCURATE * size))


def _compare_with_a_twin(
    route: Route, matrix: Solver, b: Array, x: Array, refinements: int
) -> None:
    """Solve the same problem with other rounding, and warn if that gives another x."""
    rows, columns = matrix.shape
    twin = matrix.at_block_level().scaled(np.full(rows, _INEXACT), np.ones(columns))
    again = _refined(route, twin, _INEXACT * b, route(twin, _INEXACT * b).x, refinements)
    size = np.maximum(norms(x), norms(b) / matrix.column_sizes.max())  # x may rightly be zero
    error = np.max(norms(again - x) / np.where(size > 0, size, 1.0))
    if not error <= _ACCURATE:
        warn_of_lost_digits(
            "The least-squares problem is so ill-conditioned that its solution changes with the "
            "rounding. Give it more regularization, or a larger tol.",
            error,
        )
