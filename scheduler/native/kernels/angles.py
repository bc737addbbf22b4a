"""The angle of a plane rotation in generated code, and the scaling that keeps it in range."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable

from flowgraph.model.primitives import GROW, HUGE, SHRINK, TINY, UNDERFLOWING
from flowgraph.scheduler.native.assembly.code import Real, Scalar, Truth


def squared(x: Scalar) -> Real:
    total: Real = functools.reduce(operator.add, [part * part for part in x.parts])
    return total


def largest_of(sizes: Iterable[Real]) -> Real:
    return functools.reduce(lambda a, b: (a > b).select(a, b), sizes)


def is_risky(total: Real) -> Truth:
    """Whether a sum of squares may have overflowed or lost digits to underflow."""
    return (total > HUGE * HUGE) | (total < TINY * TINY)


def scales(largest: Real) -> tuple[Real, Real]:
    """The safe scale of the primitives, and its inverse."""
    huge, tiny = largest > HUGE, largest < TINY
    return huge.select(SHRINK, tiny.select(GROW, 1.0)), huge.select(GROW, tiny.select(SHRINK, 1.0))


def phase(x: Scalar, size: Real) -> Scalar:
    """What makes a leading entry real and non-negative."""
    if isinstance(x, Real):
        return (x < 0.0).select(-1.0, 1.0)
    return (size < UNDERFLOWING).select(1.0, x.conjugate() * (1.0 / size))


def angle(x: Scalar, before: Real, after: Real) -> tuple[Scalar, Real]:
    """The sine and cosine that fold x into a norm, from that norm before and after."""
    extra = (after < UNDERFLOWING).select(1.0, 0.0)  # zeros are not turned
    inverse = 1.0 / (after + extra)
    return x * inverse, (before + extra) * inverse
