"""The derivative of each primitive.

A rule takes the primitive with its settings, its result, and its operands, of which at least one
moves. It gives the change of the result, which has one more axis, last, for the variables.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.primitives import conjugate, substitute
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
