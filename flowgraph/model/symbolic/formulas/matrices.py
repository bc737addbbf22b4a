"""The functions of ``np.linalg``."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import conjugate, squared_size
from flowgraph.model.symbolic import kernels
from flowgraph.model.symbolic.formulas.operands import Axes, axes_of, inexact, over_stacks
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token

_SQUARINGS = 54
"""After k squarings, the smaller eigenvalues shift the largest by 2**-k at most, whatever the gap."""


def solve(a: ArrayLike, b: ArrayLike) -> Token:
    matrix, right = inexact(a), inexact(b)
    if right.ndim == 1:
        return solve(matrix, right[:, None])[..., 0]
    return over_stacks(kernels.solve, matrix, right)


def inv(a: ArrayLike) -> Token:
    matrix = inexact(a)
    return solve(matrix, np.eye(matrix.shape[-1]))


def det(a: ArrayLike) -> Token:
    return over_stacks(kernels.determinant, inexact(a))


def cholesky(a: ArrayLike, /, *, upper: bool = False) -> Token:
    if upper:
        return np.swapaxes(cholesky(np.swapaxes(inexact(a), -1, -2)), -1, -2)
    return over_stacks(kernels.cholesky, inexact(a))


def norm(
    x: ArrayLike, ord: float | str | None = None, axis: Axes = None, keepdims: bool = False
) -> Token:
    array = inexact(x)
    axes = axes_of(array, axis)
    kept: Token
    if ord is None or ord in ("fro", "f") or (ord == 2 and len(axes) == 1):
        kept = np.sqrt(np.sum(squared_size(array), axes, keepdims=True))
    elif isinstance(ord, str):
        raise Refusal(f"np.linalg.norm cannot be traced with ord={ord!r}")
    elif len(axes) == 1:
        kept = _vector_norm(abs(array), ord, axes[0])
    else:
        kept = _matrix_norm(array, ord, *axes)
    return kept if keepdims else np.squeeze(kept, axes)


def _vector_norm(sizes: Token, order: float, axis: int) -> Token:
    if abs(order) == math.inf:
        found: Token = (np.max if order > 0 else np.min)(sizes, axis, keepdims=True)
    elif order == 0:
        found = np.sum(sizes != 0, axis, keepdims=True).astype(float)
    elif order == 1:
        found = np.sum(sizes, axis, keepdims=True)
    else:
        found = np.sum(sizes**order, axis, keepdims=True) ** (1 / order)
    return found


def _matrix_norm(array: Token, order: float, rows: int, columns: int) -> Token:
    if order == 2:
        stack = np.moveaxis(array, (rows, columns), (-2, -1))
        return np.expand_dims(over_stacks(_largest_singular_value, stack), (rows, columns))
    if abs(order) not in (1, math.inf):
        raise Refusal(f"np.linalg.norm of a matrix cannot be traced with ord={order!r}")
    summed, compared = (rows, columns) if abs(order) == 1 else (columns, rows)
    sums = np.sum(abs(array), summed, keepdims=True)
    found: Token = (np.max if order > 0 else np.min)(sums, compared, keepdims=True)
    return found


def _largest_singular_value(matrix: Token) -> Token:
    """By squaring the Gram matrix until only its leading eigenspace is left.

    That takes the same steps for all data, which an SVD does not.
    """
    kernels.assume(np.all(np.isfinite(matrix)))
    largest = kernels.held(np.max(abs(matrix)))
    scaled = matrix / np.where(largest == 0, 1.0, largest)
    scaled = scaled.T if scaled.shape[0] < scaled.shape[1] else scaled
    gram = conjugate(scaled).T @ scaled
    # The value is stationary in the eigenspace, so its derivative does not need that of the space.
    projector = np.where(largest == 0, np.eye(len(gram)), kernels.held(gram))
    for _ in range(_SQUARINGS):
        projector = conjugate(projector).T @ projector
        projector = projector * (1 / np.trace(projector).real)
    value: Token = largest * np.sqrt(np.vdot(projector, gram).real)
    return value
