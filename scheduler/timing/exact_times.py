"""The fractions that floating-point times stand for, so that 0.1 + 0.2 ties with 0.3."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import TypeAlias

Time: TypeAlias = float | Fraction
"""A time in ticks, which are the user's unit."""

ROUNDING = Fraction(1, 2**49)
"""How far a float may lie from the time that is meant, relatively: a few operations' rounding."""

# Beyond these, so many fractions lie within ROUNDING of any float that a fit would be chance.
_MOST_DIGITS, _LARGEST_DENOMINATOR = 12, 10**6
_EXACT_WHOLES = 1 / ROUNDING  # a larger float may be whole only through its rounding


def exact_times(times: Iterable[Time]) -> dict[Time, Fraction]:
    """Read times as decimals if all of them are, and else by their ratios to the shortest.

    Ratios do not depend on the unit, so times that are all multiplied by 1/3 or by π keep their ties.
    """
    decimals = {time: _as_written(time) for time in times}
    exact = {time: found for time, found in decimals.items() if found is not None}
    if len(exact) == len(decimals):
        return exact
    least = min(time for time in decimals if time)
    shortest = Fraction(least)
    unit = exact_time(least)
    ratios = {time: Fraction(time) / shortest for time in decimals}
    return {time: unit * _simple(x, ROUNDING * x) for time, x in ratios.items()}


def exact_time(time: Time) -> Fraction:
    """The decimal or the simple fraction that one time stands for, or else its own value."""
    found = _as_written(time)
    return _simple(Fraction(time), ROUNDING * abs(Fraction(time))) if found is None else found


def exact_span(start: Fraction, end: Time, unit: Fraction) -> Fraction:
    """The time from ``start`` to ``end`` in some unit, free of the rounding of ``end``."""
    return _simple((Fraction(end) - start) / unit, ROUNDING * abs(Fraction(end)) / unit)


def _as_written(time: Time) -> Fraction | None:
    if isinstance(time, numbers.Rational) or (time.is_integer() and abs(time) < _EXACT_WHOLES):
        return Fraction(time)
    decimal = Fraction(f"{time:.{_MOST_DIGITS}g}")
    return decimal if abs(decimal - Fraction(time)) <= ROUNDING * abs(decimal) else None


def _simple(value: Fraction, tolerance: Fraction) -> Fraction:
    """A whole number or a simple fraction that is near enough, or else the value itself."""
    nearest = (Fraction(round(value)), value.limit_denominator(_LARGEST_DENOMINATOR))
    return next((near for near in nearest if abs(near - value) <= tolerance), value)


def common_divisor(times: Collection[Fraction]) -> Fraction:
    """The longest time of which all are whole multiples; 1 if all are zero."""
    numerator = math.gcd(*(time.numerator for time in times))
    return Fraction(numerator or 1, math.lcm(*(time.denominator for time in times)))
