"""What the formulas share: reading operands and axes, and working through stacks of matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from flowgraph.model.primitives import is_complex
from flowgraph.model.symbolic.kernels import from_parts
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token, find_symbolic

Axes: TypeAlias = int | tuple[int, ...] | None


def operand(value: object) -> Token:
    """``np.asarray``, which also takes stand-ins and lists of them."""
    symbolic = find_symbolic(value)
    return np.asarray(value) if symbolic is None else symbolic.assemble(value)


def inexact(value: ArrayLike) -> Token:
    """An operand, with truth values and whole numbers turned into floats."""
    array = operand(value)
    return array if array.dtype.kind in "fc" else array.astype(float)


def by_parts(function: Callable[[Token], Token], x: Token) -> Token:
    """Apply a function of reals to a real operand, or to both parts of a complex one."""
    return from_parts(function(x.real), function(x.imag)) if is_complex(x) else function(x)


def axes_of(x: Token, axis: Axes) -> tuple[int, ...]:
    """The axes that a reduction's ``axis`` names, counted from the front."""
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def as_rows(x: Token, axis: Axes) -> Token:
    """A table with a row for each place along the axes that ``axis`` does not name."""
    axes = axes_of(x, axis)
    length = math.prod(x.shape[k] for k in axes)
    count = math.prod(size for k, size in enumerate(x.shape) if k not in axes)
    return np.reshape(np.moveaxis(x, axes, range(-len(axes), 0)), (count, length))


def along(axis: int, function: Callable[[Token], Token], x: Token) -> Token:
    """Apply a function of a table's rows along one axis of an array."""
    rows = function(as_rows(x, axis))
    others = np.delete(x.shape, axis)
    return np.moveaxis(np.reshape(rows, (*others, rows.shape[1])), -1, axis)


def over_stacks(function: Callable[..., Token], *stacks: Token) -> Token:
    """Apply a function of matrices to stacks of them, whose leading axes broadcast."""
    leading = np.broadcast_shapes(*(x.shape[:-2] for x in stacks))
    if not leading:
        return function(*stacks)
    if not math.prod(leading):
        raise Refusal("it works on an empty stack of matrices")
    spread = [np.broadcast_to(x, (*leading, *x.shape[-2:])) for x in stacks]
    results = [function(*(x[index] for x in spread)) for index in np.ndindex(leading)]
    return np.reshape(np.stack(results), (*leading, *results[0].shape))
