"""Picking entries by the data, and padding."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import take
from flowgraph.model.symbolic.formulas.operands import operand
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token, find_symbolic


def take_by_data(
    a: ArrayLike, indices: ArrayLike, axis: int | None = None, *, mode: str = "raise"
) -> Token:
    return take(operand(a), operand(indices), axis=axis, mode=mode)


def subscript(table: Token, index: object) -> Token:
    """``table[index]``, where the index, or some of a tuple of indexes, depends on the data."""
    items = list(index) if isinstance(index, tuple) else [index]
    data = {k: operand(item) for k, item in enumerate(items) if find_symbolic(item) is not None}
    if any(x.dtype == bool for x in data.values()):
        raise Refusal("it picks entries by a mask, so the data decide the shape; use np.where")
    if len(items) == 1:
        return take(table, data[0])
    # numpy works out where everything goes when the entries of each such index are numbered.
    axes, shape = _first_axes(items, table.ndim), list(table.shape)
    for k, x in data.items():
        items[k], shape[axes[k]] = np.arange(x.size).reshape(x.shape), x.size
    grids = [np.broadcast_to(grid, shape) for grid in np.indices(shape, sparse=True)]
    coordinates = [operator.itemgetter(tuple(items))(grid) for grid in grids]
    for k, x in data.items():
        checked = take(np.arange(float(table.shape[axes[k]])), np.ravel(x))
        coordinates[axes[k]] = checked[coordinates[axes[k]]]
    strides = (math.prod(table.shape[axis + 1 :]) for axis in range(table.ndim))
    places = sum(x * stride for x, stride in zip(coordinates, strides, strict=True))
    return take(np.ravel(table), places)


def _first_axes(items: Sequence[object], ndim: int) -> list[int]:
    """For each item of an index: the first axis that it applies to."""

    def width(item: object) -> int:
        if item is None or item is Ellipsis:
            return 0
        return operand(item).ndim if operand(item).dtype == bool else 1

    widths = list(map(width, items))
    spanned = [
        ndim - sum(widths) if x is Ellipsis else n for x, n in zip(items, widths, strict=True)
    ]
    return [sum(spanned[:k]) for k in range(len(items))]


def append(arr: ArrayLike, values: ArrayLike, axis: int | None = None) -> Token:
    return np.concatenate([operand(arr), operand(values)], axis=axis)


def pad(
    array: ArrayLike,
    pad_width: int | Array,
    mode: Literal["constant", "edge", "reflect", "symmetric", "wrap"] = "constant",
    *,
    constant_values: ArrayLike = 0,
) -> Token:
    x = operand(array)
    numbers = np.arange(x.size).reshape(x.shape)
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return np.ravel(x)[np.pad(numbers, pad_width, mode)]
    if mode != "constant":
        raise Refusal(f"np.pad cannot be traced with the mode {mode!r}")
    values = operand(constant_values).astype(x.dtype)
    further = x.size + np.arange(values.size).reshape(values.shape)
    entries = np.concatenate([np.ravel(x), np.ravel(values)])
    padded: Token = entries[np.pad(numbers, pad_width, constant_values=further)]
    return padded
