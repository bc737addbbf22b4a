"""Two's complement formats, and what it means to round a number to one. It is all in integers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowgraph.model.errors import DataError, one_of, whole
from flowgraph.model.tokens import Array

MOST_BITS = sys.float_info.mant_dig
"""A token is a float64, which has to hold every number of a format."""

_FARTHEST_POINT = 1000  # bits by which the binary point may lie outside the word


def _nearest(numerator: int, denominator: int) -> int:
    up, rest = divmod(2 * numerator + denominator, 2 * denominator)
    is_tie = rest == 0
    return up - up % 2 if is_tie else up


ROUNDINGS: Mapping[str, Callable[[int, int], int]] = {
    "nearest": _nearest,
    "half_up": lambda n, d: (2 * n + d) // (2 * d),
    "floor": lambda n, d: n // d,
    "toward_zero": lambda n, d: n // d if n >= 0 else -(-n // d),
}
"""From a numerator and a positive denominator to a whole number."""


def _half_up(numbers: Array) -> Array:
    """Adding a half first would round a second time."""
    below = np.floor(numbers)
    with np.errstate(invalid="ignore"):
        return np.asarray(below + (numbers - below >= 0.5))


_ROUNDINGS_OF_FLOATS: Mapping[str, Callable[[Array], Array]] = {
    "nearest": np.rint,
    "half_up": _half_up,
    "floor": np.floor,
    "toward_zero": np.trunc,
}

OVERFLOWS: Mapping[str, Callable[[int, int], int]] = {
    "saturate": lambda code, limit: max(-limit, min(code, limit - 1)),
    "wrap": lambda code, limit: (code + limit) % (2 * limit) - limit,
}
"""From any whole number to one from ``-limit`` to ``limit - 1``."""


@dataclass(frozen=True)
class FixedPoint:
    """A two's complement format of at most 53 bits, for `run_rounded`.

    Parameters
    ----------
    int_bits : int
        The bits before the binary point, with the sign among them. Q1.31 is ``FixedPoint(1, 31)``.
    frac_bits : int
        The bits after the point. Either count may be negative.
    rounding : {"nearest", "half_up", "floor", "toward_zero"}
        ``"nearest"`` takes ties to even.
    overflow : {"saturate", "wrap"}

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", g.input("u"))
    >>> fg.run_rounded(g, {"u": [0.3, 5.0]}, format=fg.FixedPoint(2, 2))["y"]
    array([0.25, 1.75])
    """

    int_bits: int
    frac_bits: int
    rounding: str = "nearest"
    overflow: str = "saturate"

    def __post_init__(self) -> None:
        for name in ("int_bits", "frac_bits"):  # numpy's integers would overflow in shifts
            object.__setattr__(self, name, whole(name, getattr(self, name), -_FARTHEST_POINT))
        if not 1 <= width(self) <= MOST_BITS:
            raise DataError(f"{self} has {width(self)} bits. Give from 1 to {MOST_BITS} in all.")
        if self.int_bits > sys.float_info.max_exp:
            raise DataError(
                f"{self} reaches beyond float64. Give at most {sys.float_info.max_exp} int_bits."
            )
        one_of("rounding", self.rounding, tuple(ROUNDINGS))
        one_of("overflow", self.overflow, tuple(OVERFLOWS))


def width(form: FixedPoint) -> int:
    """The bits of a word."""
    return form.int_bits + form.frac_bits


def code_of(number: Fraction | float, form: FixedPoint) -> tuple[int, bool]:
    """The integer that stands for a number, and whether it overflowed. It is rounded first.

    Infinity counts as twice the end of the range, so it saturates, or wraps to zero.
    """
    limit = 1 << (width(form) - 1)
    if isinstance(number, float) and math.isinf(number):
        code = 2 * limit if number > 0 else -2 * limit
    else:
        numerator, denominator = number.as_integer_ratio()
        up, down = max(form.frac_bits, 0), max(-form.frac_bits, 0)
        code = ROUNDINGS[form.rounding](numerator << up, denominator << down)
    fitted = OVERFLOWS[form.overflow](code, limit)
    return fitted, fitted != code


def quantized(numbers: Array, form: FixedPoint) -> tuple[Array, int]:
    """Floats or fractions as floats of a format, and how many overflowed. NaN passes, as missing."""
    if numbers.ndim and numbers.dtype == float and _holds(form, numbers):
        return numbers + 0.0, 0  # a format has no negative zero
    values, overflows = [], 0
    for number in numbers.ravel().tolist():
        if isinstance(number, float) and math.isnan(number):
            values.append(number)
        else:
            code, has_overflowed = code_of(number, form)
            values.append(math.ldexp(code, -form.frac_bits))
            overflows += has_overflowed
    return np.array(values).reshape(numbers.shape), overflows


def codes_in(numbers: Array, form: FixedPoint) -> tuple[Array, Array]:
    """`code_of` for a whole array of floats that has no NaN, as int64 and as truth values."""
    limit = 2.0 ** (width(form) - 1)
    with np.errstate(all="ignore"):
        scaled = np.ldexp(numbers, form.frac_bits)
    if form.frac_bits < 0:  # what has vanished must keep its sign
        scaled = np.where(scaled == 0, np.sign(numbers) / 4, scaled)
    whole = _ROUNDINGS_OF_FLOATS[form.rounding](scaled)
    has_overflowed = (whole < -limit) | (whole >= limit)
    if has_overflowed.any():
        if form.overflow == "wrap":  # an infinite code is a multiple of any range
            whole = np.fmod(np.where(np.isinf(whole), 0.0, whole), 2 * limit)
            whole = np.where(whole >= limit, whole - 2 * limit, whole)
            whole = np.where(whole < -limit, whole + 2 * limit, whole)
        whole = np.clip(whole, -limit, limit - 1)
    return np.asarray(whole, np.int64), np.asarray(has_overflowed)


def _holds(form: FixedPoint, numbers: Array) -> bool:
    """Whether all are numbers of the format already, as those in a long delay line are."""
    limit = 2.0 ** (width(form) - 1)
    codes = np.clip(np.floor(np.ldexp(numbers, form.frac_bits)), -limit, limit - 1)
    return bool(np.array_equal(np.ldexp(codes, -form.frac_bits), numbers))
