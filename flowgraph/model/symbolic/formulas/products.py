"""Products of vectors, matrices and arrays."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import conjugate
from flowgraph.model.symbolic.formulas.operands import operand, over_stacks
from flowgraph.model.symbolic.kernels import convolution
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token


def stacked_matmul(a: Token, b: Token) -> Token:
    """``a @ b``, where either has more than two axes."""
    if a.ndim == 1:
        return stacked_matmul(a[None], b)[..., 0, :]
    if b.ndim == 1:
        return stacked_matmul(a, b[:, None])[..., 0]
    return over_stacks(np.matmul, a, b)


def vecdot(a: Token, b: Token) -> Token:
    return (conjugate(a)[..., None, :] @ b[..., None])[..., 0, 0]


def matvec(a: Token, b: Token) -> Token:
    return (a @ b[..., None])[..., 0]


def vecmat(a: Token, b: Token) -> Token:
    return (conjugate(a)[..., None, :] @ b)[..., 0, :]


def dot(a: ArrayLike, b: ArrayLike) -> Token:
    x, y = operand(a), operand(b)
    if not (x.ndim and y.ndim):
        return x * y
    if max(x.ndim, y.ndim) <= 2:
        return x @ y
    return inner(x, np.swapaxes(y, -1, -2) if y.ndim > 1 else y)


def inner(a: ArrayLike, b: ArrayLike) -> Token:
    x, y = operand(a), operand(b)
    if not (x.ndim and y.ndim):
        return x * y
    left, right = (np.reshape(z, (math.prod(z.shape[:-1]), z.shape[-1])) for z in (x, y))
    return np.reshape(left @ right.T, x.shape[:-1] + y.shape[:-1])


def vdot(a: ArrayLike, b: ArrayLike) -> Token:
    product: Token = conjugate(np.ravel(operand(a))) @ np.ravel(operand(b))
    return product


def outer(a: ArrayLike, b: ArrayLike) -> Token:
    product: Token = np.ravel(operand(a))[:, None] * np.ravel(operand(b))
    return product


def kron(a: ArrayLike, b: ArrayLike) -> Token:
    x, y = operand(a), operand(b)
    ndim = max(x.ndim, y.ndim)
    coarse, fine = ((1,) * (ndim - z.ndim) + z.shape for z in (x, y))
    left = np.reshape(x, [n for size in coarse for n in (size, 1)])
    right = np.reshape(y, [n for size in fine for n in (1, size)])
    return np.reshape(left * right, [m * n for m, n in zip(coarse, fine, strict=True)])


def cross(
    a: ArrayLike,
    b: ArrayLike,
    axisa: int = -1,
    axisb: int = -1,
    axisc: int = -1,
    axis: int | None = None,
) -> Token:
    if axis is not None:
        axisa = axisb = axisc = axis
    x, y = np.moveaxis(operand(a), axisa, -1), np.moveaxis(operand(b), axisb, -1)
    if (x.shape[-1], y.shape[-1]) == (2, 2):
        area: Token = x[..., 0] * y[..., 1] - x[..., 1] * y[..., 0]
        return area
    if (x.shape[-1], y.shape[-1]) != (3, 3):
        raise Refusal("np.cross needs two vectors of three entries")
    after, before = [1, 2, 0], [2, 0, 1]
    normal: Token = x[..., after] * y[..., before] - x[..., before] * y[..., after]
    return np.moveaxis(normal, -1, axisc)


def convolve(a: ArrayLike, v: ArrayLike, mode: str = "full") -> Token:
    longer, shorter = sorted((np.atleast_1d(operand(x)) for x in (a, v)), key=len, reverse=True)
    n, m = len(longer), len(shorter)
    spans = {"full": (0, n + m - 1), "same": ((m - 1) // 2, n), "valid": (m - 1, n - m + 1)}
    if mode not in spans:
        raise Refusal(f"np.convolve has the mode {mode!r}; use 'full', 'same' or 'valid'")
    start, count = spans[mode]
    return convolution(longer, shorter, start=start, count=count)
