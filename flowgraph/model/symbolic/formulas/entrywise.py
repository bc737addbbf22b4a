"""Functions that treat each entry by itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from flowgraph.model.primitives import is_complex
from flowgraph.model.symbolic.formulas.operands import by_parts, inexact, operand
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token

_NEARLY_ZERO = 1e-20  # sin(y) / y is exactly 1 there


def clip(
    a: ArrayLike,
    a_min: ArrayLike | None = None,
    a_max: ArrayLike | None = None,
    *,
    min: ArrayLike | None = None,
    max: ArrayLike | None = None,
) -> Token:
    x = operand(a)
    lower, upper = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if lower is not None and upper is not None:
        low, high = operand(lower), operand(upper)
        if any(map(is_complex, (x, low, high))):
            x = np.where(np.isnan(x) | (x > low), x, low)
            return np.where(np.isnan(x) | (x < high), x, high)
        if _clip_keeps_ties(x, low, high):
            x = np.where((x < low) | np.isnan(low), low, x)
            return np.where((x > high) | np.isnan(high), high, x)
    x = x if lower is None else np.maximum(x, lower)
    return x if upper is None else np.minimum(x, upper)


def _clip_keeps_ties(x: Token, low: Token, high: Token) -> bool:
    """Whether -0 stays -0 at a bound of 0. That depends on the shapes and on numpy's version."""
    clipped = np.clip(np.full(x.shape, -0.0), np.zeros(low.shape), np.ones(high.shape))
    return bool(np.signbit(clipped).any())


def rounded(a: ArrayLike, decimals: int = 0) -> Token:
    x, scale = operand(a), 10.0 ** abs(decimals)
    if x.dtype.kind not in "fc":
        return x if decimals >= 0 else rounded(inexact(x), decimals).astype(x.dtype)
    if decimals > 0:
        return by_parts(lambda part: np.rint(part * scale) / scale, x)
    if decimals < 0:
        return by_parts(lambda part: np.rint(part / scale) * scale, x)
    whole: Token = np.rint(x)
    return whole


def angle(z: ArrayLike, deg: bool = False) -> Token:
    x = inexact(z)
    radians: Token = np.arctan2(x.imag, x.real)
    return radians * (180 / math.pi) if deg else radians


def sinc(x: ArrayLike) -> Token:
    turned = math.pi * inexact(x)
    y = np.where(turned == 0, _NEARLY_ZERO, turned)
    quotient: Token = np.sin(y) / y
    return quotient


def polyval(p: ArrayLike, x: ArrayLike) -> Token:
    points = operand(x)
    total = np.zeros(points.shape, points.dtype)
    for coefficient in operand(p):
        total = total * points + coefficient
    return total


def nan_to_num(
    x: ArrayLike,
    copy: bool = True,
    nan: ArrayLike = 0.0,
    posinf: ArrayLike | None = None,
    neginf: ArrayLike | None = None,
) -> Token:
    if not copy:
        raise Refusal("np.nan_to_num changes an array in place; leave out copy=False")
    largest = np.finfo(float).max

    def finite(part: Token) -> Token:
        mended = np.where(np.isnan(part), nan, part)
        mended = np.where(part == math.inf, largest if posinf is None else posinf, mended)
        return np.where(part == -math.inf, -largest if neginf is None else neginf, mended)

    values = operand(x)
    return by_parts(finite, values) if values.dtype.kind in "fc" else values


def isclose(
    a: ArrayLike,
    b: ArrayLike,
    rtol: ArrayLike = 1e-5,
    atol: ArrayLike = 1e-8,
    equal_nan: bool = False,
) -> Token:
    x, y = operand(a), inexact(b)
    is_near = abs(x - y) <= operand(atol) + operand(rtol) * abs(y)
    close: Token = (is_near & np.isfinite(y)) | (x == y)
    return close | (np.isnan(x) & np.isnan(y)) if equal_nan else close


def select(
    condlist: Iterable[ArrayLike], choicelist: Iterable[ArrayLike], default: ArrayLike = 0
) -> Token:
    chosen = operand(default)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        chosen = np.where(operand(condition), operand(choice), chosen)
    return chosen


def full_like(
    a: ArrayLike,
    fill_value: ArrayLike,
    dtype: DTypeLike | None = None,
    *,
    shape: int | Sequence[int] | None = None,
) -> Token:
    like = operand(a)
    value = operand(fill_value).astype(like.dtype if dtype is None else dtype)
    return np.broadcast_to(value, like.shape if shape is None else shape).copy()


def filled_with(
    value: int,
    a: ArrayLike,
    dtype: DTypeLike | None = None,
    *,
    shape: int | Sequence[int] | None = None,
) -> Token:
    """``np.zeros_like`` and ``np.ones_like``."""
    return full_like(a, value, dtype, shape=shape)
