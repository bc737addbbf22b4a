"""Nodes of earlier Kalman filters, which only saved files name. What they compute never changes."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.gaps import masked
from flowgraph.architectures.kalman.statistics import check_finite
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, is_complex, rough_size
from flowgraph.model.tokens import Token

ROUNDING = 1e-10
"""What is left of a standard deviation after cancellation counts as zero below this fraction."""


@node
def diagonal(entries: Token) -> Token:
    """A diagonal matrix."""
    return np.diag(entries)


@node
def row_sizes(matrix: Token) -> Token:
    """The sum of the sizes in each row."""
    sizes: Token = np.sum(rough_size(matrix), axis=1)
    return sizes


@node
def term_sizes(left: Token, right: Token) -> Token:
    """What the sizes of the rows of a product would be, if nothing cancelled."""
    sizes: Token = rough_size(left) @ np.sum(rough_size(right), axis=1)
    return sizes


@node
def denoise(matrix: Token, sizes: Token) -> Token:
    """Clear the rows that are only the rounding of terms of these sizes."""
    return np.where((row_sizes(matrix) <= ROUNDING * sizes)[:, None], 0.0, matrix)


@node
def unexplained(rows: Token, echelon: Token, solution: Token) -> Token:
    """``rows - echelon @ solution``, which is exactly zero where the echelon form has a pivot."""
    rest: Token = masked(rows - echelon @ solution, np.diagonal(echelon) == 0)
    return rest


@node(writes=("matrix", "floor"))
def in_units(N: Token, units: Token) -> tuple[Token, Token]:
    """N with rows of like size, and the rounding of each of its columns."""
    matrix = N / units[:, None]
    return matrix, ROUNDING * np.sum(rough_size(matrix), axis=0)


@node(writes=("out", "change"))
def renew(N: Token, units: Token, Q: Token, R: Token) -> tuple[Token, Token]:
    """Trade N for an orthonormal basis if its columns are independent, but far from that."""
    pivots, sizes = np.diagonal(R).real, np.sum(rough_size(R), axis=0)
    is_worn = np.any((pivots > 0) & (pivots < 1e-4 * np.max(sizes)))
    is_due = is_worn & np.all((pivots > 0) | (sizes == 0))
    change = np.where(is_due & (pivots > 0)[:, None], R, np.eye(len(R)))
    return np.where(is_due, units[:, None] * Q, N), change


@node
def log_volume(change: Token, e: Token) -> Token:
    """What a change of basis of the part without a prior adds to the log-likelihood."""
    volume: Token = -(1 + is_complex(e)) * np.sum(np.log(np.diagonal(change).real))
    return volume


@node
def finite(inp: Token) -> Token:
    """Pass a token on, unless it has overflowed."""
    return check_finite(inp)


@node
def with_infinity(covariance: Token, unknown: Token) -> Token:
    """Make the entries infinite that the columns of ``unknown``, which have no prior, reach."""
    sizes = row_sizes(unknown)
    directions = unknown / np.where(sizes > 0, sizes, 1.0)[:, None]
    overlap = directions @ conjugate(directions.T)
    infinite = np.where(overlap.real < 0, -np.inf, np.inf)
    return np.where(rough_size(overlap) > ROUNDING, infinite, covariance)


@node
def impossibility(left_over: Token, y: Token, C: Token, x: Token) -> Token:
    """Minus infinity if an output that the model knows exactly is observed to be otherwise."""
    sizes = rough_size(y) + rough_size(C) @ rough_size(x)
    return np.where(np.any(rough_size(left_over) > 1e-6 * sizes), -np.inf, 0.0)
