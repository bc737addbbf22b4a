"""The derivative of each primitive.

A rule takes the primitive with its settings, its result, and its operands, of which at least one
moves. It gives the change of the result, which has one more axis, last, for the variables.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.primitives import conjugate, substitute, triangularize
from flowgraph.model.symbolic.kernels import solve
from flowgraph.model.tokens import Token

_COFACTORS_UP_TO = 6
"""A larger determinant is differentiated by the inverse, which is quicker but has to exist."""

Primitive: TypeAlias = Callable[..., Token]


class Moving(NamedTuple):
    """An operand, and its change with each variable, or None if it is constant."""

    value: Token
    change: Token | None


def along_rows(apply: Callable[[Token], Token], change: Token) -> Token:
    """Apply a map of matrices to axis 0 of an array with any number of axes."""
    product = apply(np.reshape(change, (len(change), math.prod(change.shape[1:]))))
    return np.reshape(product, product.shape[:-1] + change.shape[1:])


def _total(terms: list[Token]) -> Token:
    total: Token = functools.reduce(operator.add, terms)
    return total


def _look_up(apply: Primitive, result: Token, table: Moving, index: Moving) -> Token | None:
    return None if table.change is None else apply(table.change, index.value)


def _from_parts(apply: Primitive, result: Token, real: Moving, imag: Moving) -> Token:
    parts = ((real.change, 1 + 0j), (imag.change, 1j))
    change = _total([part * unit for part, unit in parts if part is not None])
    return np.broadcast_to(change, (*result.shape, change.shape[-1]))


def _fourier(apply: Primitive, result: Token, table: Moving) -> Token:
    assert table.change is not None
    by_variable = np.swapaxes(table.change, 1, 2)
    transformed = apply(np.reshape(by_variable, (-1, result.shape[1])))
    return np.swapaxes(np.reshape(transformed, by_variable.shape), 1, 2)


def _convolution(apply: Primitive, result: Token, longer: Moving, shorter: Moving) -> Token:
    terms = []
    if longer.change is not None:
        terms.append(np.stack([apply(x, shorter.value) for x in longer.change.T], axis=1))
    if shorter.change is not None:
        terms.append(np.stack([apply(longer.value, x) for x in shorter.change.T], axis=1))
    return _total(terms)


def _solve(apply: Primitive, result: Token, matrix: Moving, right: Moving) -> Token:
    terms = [] if right.change is None else [right.change]
    if matrix.change is not None:
        by_column = np.swapaxes(matrix.change, 0, 1)
        terms.append(-np.swapaxes(along_rows(lambda x: result.T @ x, by_column), 0, 1))
    return along_rows(lambda x: apply(matrix.value, x), _total(terms))


def _substitute(apply: Primitive, result: Token, matrix: Moving, right: Moving) -> Token:
    if matrix.change is not None:
        lower = np.moveaxis(np.tril(np.moveaxis(matrix.change, -1, 0)), 0, -1)
        matrix = Moving(matrix.value, lower)
    return _solve(apply, result, matrix, right)


def _determinant(apply: Primitive, result: Token, matrix: Moving) -> Token:
    assert matrix.change is not None
    size = len(matrix.value)
    if size > _COFACTORS_UP_TO:
        cofactors = result * solve(matrix.value, np.eye(size)).T
    else:
        without_row = [np.delete(matrix.value, i, 0) for i in range(size)]
        pairs = np.ndindex(size, size)
        cofactors = np.stack(
            [(-1.0) ** (i + j) * apply(np.delete(without_row[i], j, 1)) for i, j in pairs]
        )
    change: Token = np.ravel(cofactors) @ np.reshape(matrix.change, (size * size, -1))
    return change


def _cholesky(apply: Primitive, factor: Token, matrix: Moving) -> Token:
    """``L T``, where T is the lower triangle of ``inv(L) dA inv(L)*`` with half its diagonal."""
    assert matrix.change is not None
    size = len(factor)
    inverse = substitute(factor, np.eye(size))
    halved = np.tril(np.ones((size, size))) - np.eye(size) / 2
    changes = []
    for change in np.moveaxis(matrix.change, -1, 0):
        half = change * halved  # only the lower triangle is read
        whitened = inverse @ (half + conjugate(half).T) @ conjugate(inverse).T
        changes.append(factor @ (whitened * halved))
    return np.stack(changes, axis=-1)


def triangularized(operands: Sequence[Moving], pivots: int) -> tuple[Token, Token | None]:
    """The result of `triangularize` and its change, since one call gives both ``Q* X`` and ``Q*``.

    The change is ``Q* dX - W Q* X``, where the skew matrix ``W = Q* dQ`` follows from the zeros
    that the result keeps. Which columns have a pivot is taken as fixed.
    """
    matrix, floor = operands[0], operands[1].value if len(operands) > 1 else None
    height, width = matrix.value.shape
    if matrix.change is None or not matrix.value.size:
        return triangularize(matrix.value, floor, pivots=pivots), None
    both = triangularize(np.hstack([matrix.value, np.eye(height)]), floor, pivots=pivots)
    result, turn = both[:, :width], both[:, width:]
    count = pivots if floor is not None else min(pivots, height)
    changes = [
        _turned_change(result, turn, change, count, is_echelon=floor is not None)
        for change in np.moveaxis(matrix.change, -1, 0)
    ]
    return result, np.stack(changes, axis=-1)


def _turned_change(
    result: Token, turn: Token, change: Token, count: int, *, is_echelon: bool
) -> Token:
    """The change of ``result = turn @ X``, whose first ``count`` rows hold the pivots."""
    top, rest = result[:count], result[count:]
    triangle = top[:, :count]
    has_pivot = np.diagonal(triangle) != 0
    moved = turn[:count] @ change
    spin = _skew(_over_upper(moved[:, :count], triangle))
    moved = moved - spin @ top
    # Below a pivot that is missing, a change is kept: it does change the Gram matrix.
    is_zero = np.tri(count, k=-1, dtype=bool) & (has_pivot | is_echelon)
    of_triangle = np.where(is_zero, 0.0, moved[:, :count])
    of_top, of_rest = moved[:, count:], np.zeros((len(rest), result.shape[1] - count))
    if of_rest.size:
        moved = turn[count:] @ change
        tilt = _over_upper(moved[:, :count], triangle)
        of_top = of_top + conjugate(tilt.T) @ rest[:, count:]
        spin = _spin_of_the_rest(turn[count:], tilt @ turn[:count])
        of_rest = moved[:, count:] - tilt @ top[:, count:] - spin @ rest[:, count:]
    return np.block([[of_triangle, of_top], [np.zeros((len(rest), count)), of_rest]])


def _spin_of_the_rest(rows: Token, drift: Token) -> Token:
    """How the ``rows`` of ``Q*`` that have no pivot turn among themselves, as they ``drift`` away.

    A chain of rotations ends each of them at an entry of its own, with zeros behind it. So in the
    order of their ends they are a lower triangle, and they stay one.
    """
    used = (rows != 0).astype(float)
    ends = used * (np.cumsum(used[:, ::-1], axis=1)[:, ::-1] == 1)
    triangle = ends.T @ rows
    spin = _skew(_over_upper((ends.T @ drift)[::-1, ::-1], triangle[::-1, ::-1]))
    in_their_order: Token = -ends @ spin[::-1, ::-1] @ ends.T
    return in_their_order


def _over_upper(rows: Token, triangle: Token) -> Token:
    """``rows @ inv(triangle)``, with a column of zeros for each pivot that is missing."""
    has_pivot = np.expand_dims(np.diagonal(triangle) != 0, 1)
    lower = np.where(has_pivot, triangle.T, np.eye(len(triangle)))
    return substitute(lower, np.where(has_pivot, rows.T, 0.0)).T


def _skew(square: Token) -> Token:
    """The skew-Hermitian matrix that leaves an upper triangle with a real diagonal of this one."""
    lower = square * (np.tri(len(square)) - np.eye(len(square)) / 2)
    return lower - conjugate(lower.T)


RULES: dict[str, Callable[..., Token | None]] = {
    "look_up": _look_up,
    "from_parts": _from_parts,
    "fourier": _fourier,
    "convolution": _convolution,
    "solve": _solve,
    "substitute": _substitute,
    "determinant": _determinant,
    "cholesky": _cholesky,
}
