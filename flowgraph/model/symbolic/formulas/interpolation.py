"""``np.interp``, and the functions that find a place among rising points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import is_complex, take
from flowgraph.model.symbolic.formulas.operands import inexact
from flowgraph.model.symbolic.kernels import (
    assume,
    differentiated_as,
    from_parts,
    held,
    sorting_order,
)
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Symbolic, Token


def interp(
    x: ArrayLike,
    xp: ArrayLike,
    fp: ArrayLike,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
    period: ArrayLike | None = None,
) -> Token:
    points, knots, values = inexact(x), inexact(xp).astype(float), inexact(fp)
    values = values.astype(complex if is_complex(values) else float)
    if period is not None:
        span = abs(inexact(period))
        assume(span > 0)
        points, left, right = points % span, None, None
        knots, values = _one_period(knots % span, values, span)
    _assume_rising(knots, "xp of np.interp")
    before = values[0] if left is None else inexact(left)
    after = values[-1] if right is None else inexact(right)
    if not is_complex(values):
        return _interpolate(points, knots, values, before, after)
    real = _interpolate(points, knots, values.real, before.real, after.real)
    imag = _interpolate(points, knots, values.imag, before.imag, after.imag)
    return from_parts(real, np.where(np.isnan(points), 0.0, imag) if len(knots) > 1 else imag)


def _one_period(knots: Token, values: Token, span: Token) -> tuple[Token, Token]:
    """The table in order, with one more point at each end from the neighbouring periods."""
    order = sorting_order(knots[None])[0]
    knots, values = take(knots, order), take(values, order)
    return (
        np.concatenate([knots[-1:] - span, knots, knots[:1] + span]),
        np.concatenate([values[-1:], values, values[:1]]),
    )


def _interpolate(x: Token, knots: Token, values: Token, before: Token, after: Token) -> Token:
    inside = values[0] if len(knots) == 1 else _between_knots(x, knots, values)
    return np.where(x < knots[0], before, np.where(x > knots[-1], after, inside))


def _between_knots(x: Token, knots: Token, values: Token) -> Token:
    segment = _bisect(held(x), held(knots))
    x0, x1 = take(knots, segment), take(knots, segment + 1)
    y0, y1 = take(values, segment), take(values, segment + 1)
    slope = (y1 - y0) / (x1 - x0)
    line = slope * (x - x0) + y0
    # numpy's rules for infinite values and for the knots themselves leave the slope as it is.
    y, y0, y1 = held(line), held(y0), held(y1)
    y = np.where(np.isnan(y), held(slope) * (x - x1) + y1, y)
    y = np.where(np.isnan(y) & (y0 == y1) & ~np.isnan(x), y0, y)
    return differentiated_as(np.where(x == x1, y1, np.where(x == x0, y0, y)), line)


def searchsorted(a: ArrayLike, v: ArrayLike, side: str = "left") -> Token:
    points, x = held(inexact(a)), held(inexact(v))
    if is_complex(points) or is_complex(x):
        raise Refusal("it searches among complex numbers; take their real parts or their sizes")
    _assume_rising(points, "that are searched")
    assume(~(np.any(np.isnan(x)) | np.any(np.isnan(points))))
    if side == "right":
        return _bisect(x, np.pad(points, 1)).astype(int)
    return (len(points) - _bisect(-x, np.pad(-points[::-1], 1))).astype(int)


def digitize(x: ArrayLike, bins: ArrayLike, right: bool = False) -> Token:
    return searchsorted(bins, x, "left" if right else "right")


def _assume_rising(points: Token, which: str) -> None:
    is_rising = np.all(points[1:] >= points[:-1])
    if not isinstance(is_rising, Symbolic) and not is_rising:
        raise Refusal(f"the points {which} do not increase; sort them")
    assume(is_rising)


def _bisect(x: Token, knots: Token) -> Token:
    """The last segment that starts at or before ``x``, or else the first one."""
    first, count = np.zeros(x.shape), len(knots) - 1
    while count > 1:
        middle = first + count // 2
        first = np.where(take(knots, middle) <= x, middle, first)
        count -= count // 2
    return first
