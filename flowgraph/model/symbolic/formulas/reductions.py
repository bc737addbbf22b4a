"""Functions that fold, accumulate or order the entries along axes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import is_complex, squared_size, take
from flowgraph.model.symbolic.formulas.operands import (
    Axes,
    along,
    as_rows,
    axes_of,
    inexact,
    operand,
)
from flowgraph.model.symbolic.kernels import assume, sorting_order
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token


def reduction(ufunc: np.ufunc) -> Callable[..., Token]:
    """The formula of ``np.sum``, for ``np.add``, and so on."""
    return lambda a, axis=None, *, keepdims=False: ufunc.reduce(
        operand(a), axis=axis, keepdims=keepdims
    )


def accumulation(ufunc: np.ufunc) -> Callable[..., Token]:
    """The formula of ``np.cumsum``, for ``np.add``, and so on."""

    def accumulate(a: ArrayLike, axis: int | None = None) -> Token:
        x = np.ravel(operand(a)) if axis is None else np.atleast_1d(operand(a))
        return ufunc.accumulate(x, axis=axis or 0)

    return accumulate


def position_of(extreme: np.ufunc) -> Callable[..., Token]:
    """The formula of ``np.argmax``, for ``np.maximum``: the first such entry, or the first NaN."""

    def position(a: ArrayLike, axis: int | None = None, *, keepdims: bool = False) -> Token:
        x = operand(a)
        rows = as_rows(x, axis)
        is_hit = (rows == extreme.reduce(rows, axis=1, keepdims=True)) | np.isnan(rows)
        length = rows.shape[1]
        first = np.min(np.where(is_hit, np.arange(length), length), axis=1)
        return np.reshape(first, _reduced_shape(x, axis, keepdims)).astype(int)[()]

    return position


def _reduced_shape(x: Token, axis: Axes, keepdims: bool) -> tuple[int, ...]:
    axes = axes_of(x, axis)
    if keepdims:
        return tuple(1 if k in axes else size for k, size in enumerate(x.shape))
    return tuple(size for k, size in enumerate(x.shape) if k not in axes)


def _count(x: Token, axis: Axes) -> int:
    return math.prod(x.shape[k] for k in axes_of(x, axis))


def mean(a: ArrayLike, axis: Axes = None, *, keepdims: bool = False) -> Token:
    x = inexact(a)
    average: Token = np.sum(x, axis, keepdims=keepdims) / _count(x, axis)
    return average


def var(a: ArrayLike, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Token:
    x = inexact(a)
    squares = np.sum(squared_size(x - mean(x, axis, keepdims=True)), axis, keepdims=keepdims)
    variance: Token = squares / np.maximum(_count(x, axis) - ddof, 0)
    return variance


def std(a: ArrayLike, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Token:
    deviation: Token = np.sqrt(var(a, axis, ddof=ddof, keepdims=keepdims))
    return deviation


def trace(a: ArrayLike, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Token:
    total: Token = np.sum(np.diagonal(operand(a), offset, axis1, axis2), -1)
    return total


def diff(
    a: ArrayLike,
    n: int = 1,
    axis: int = -1,
    prepend: ArrayLike | None = None,
    append: ArrayLike | None = None,
) -> Token:
    x = operand(a)
    if n == 0:
        return x
    edge = list(x.shape)
    edge[axis] = 1
    pieces = [operand(piece) for piece in (prepend, x, append) if piece is not None]
    x = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in pieces], axis)
    x = np.moveaxis(x, axis, 0)
    for _ in range(n):
        x = x[1:] != x[:-1] if x.dtype == bool else x[1:] - x[:-1]
    return np.moveaxis(x, 0, axis)


def sort(
    a: ArrayLike, axis: int | None = -1, kind: str | None = None, *, stable: bool | None = None
) -> Token:
    """Every ``kind`` gives the same entries, so all are sorted in one way."""
    x = operand(a)
    return along(0, _sorted_rows, np.ravel(x)) if axis is None else along(axis, _sorted_rows, x)


def argsort(
    a: ArrayLike, axis: int | None = -1, kind: str | None = None, *, stable: bool | None = None
) -> Token:
    """Equal entries keep their order. Unless that was asked for, they are left to numpy."""
    x = inexact(a)
    if is_complex(x):
        raise Refusal("np.argsort of complex numbers cannot be traced; take their sizes")

    def orders(table: Token) -> Token:
        if table.size and not (stable or kind in ("stable", "mergesort")):
            rows = _sorted_rows(table)
            assume(np.all(rows[:, 1:] > rows[:, :-1]))
        return sorting_order(table) if table.size else np.zeros(table.shape, int)

    return along(0, orders, np.ravel(x)) if axis is None else along(axis, orders, x)


def _sorted_rows(table: Token) -> Token:
    if not table.size:
        return table
    if not is_complex(table):
        return _in_order_of(table, table)
    assume(~np.any(np.isnan(table)))
    table = _in_order_of(table.imag, table)
    return _in_order_of(table.real, table)


def _in_order_of(keys: Token, table: Token) -> Token:
    row_starts = np.arange(0.0, table.size, table.shape[1])[:, None]
    return take(np.ravel(table), sorting_order(keys) + row_starts)


def median(a: ArrayLike, axis: Axes = None, *, keepdims: bool = False) -> Token:
    x = inexact(a)
    rows = _sorted_rows(as_rows(x, axis))
    length = rows.shape[1]
    middle = mean(rows[:, (length - 1) // 2 : length // 2 + 1], axis=1)
    last = rows[:, -1]
    return np.reshape(np.where(np.isnan(last), last, middle), _reduced_shape(x, axis, keepdims))
