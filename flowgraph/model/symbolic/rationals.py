"""numpy's arithmetic without rounding, on object arrays of fractions.

Infinity and NaN, which no fraction holds, stay floats among them and behave as they do in numpy.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from flowgraph.model.tokens import Array

Number: TypeAlias = Fraction | float

ROOT_BITS = 128  # of a square root that is no fraction: far beyond the widest format
HIGHEST_POWER = 64  # higher ones would make numbers of enormous length
MOST_PLACES = 4096  # after the point: a product of 77 of the widest words


def _root(square: Number) -> Number:
    """A square root, with a last bit that is set if more follow, so that it rounds as the true one."""
    numerator, denominator = square.as_integer_ratio()
    scaled = numerator * denominator << 2 * ROOT_BITS
    root = math.isqrt(scaled)
    return Fraction(root if root * root == scaled else root | 1, denominator << ROOT_BITS)


def _power(base: Number, exponent: Number) -> Number:
    if exponent == Fraction(1, 2):
        return _root(base)
    if exponent != int(exponent) or abs(int(exponent)) > HIGHEST_POWER:
        raise ValueError("this power is left to floating point")
    return base ** int(exponent)


RULES: Mapping[Callable[..., object], Callable[..., object]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.fmod: lambda a, b: a - b * math.trunc(a / b),
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.conjugate: operator.pos,
    np.absolute: abs,
    np.fabs: abs,
    np.reciprocal: lambda x: 1 / x,
    np.square: lambda x: x * x,
    np.sqrt: _root,
    np.hypot: lambda a, b: _root(a * a + b * b),
    np.power: _power,
    np.float_power: _power,
    operator.pow: _power,
    np.ldexp: lambda x, shift: x * Fraction(math.ldexp(1, int(shift))),
    np.floor: math.floor,
    np.ceil: math.ceil,
    np.trunc: math.trunc,
    np.rint: round,
    np.copysign: lambda a, b: abs(a) * int(math.copysign(1, b)),
    np.maximum: max,
    np.minimum: min,
    np.fmax: max,
    np.fmin: min,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}
"""The entrywise functions that are exact. A rule raises where it leaves the answer to numpy."""


def exactly(function: Callable[..., object], *numbers: Number) -> object:
    """One of `RULES` on single numbers."""
    if not any(isinstance(x, float) and math.isnan(x) for x in numbers):
        try:
            return _bounded(RULES[function](*map(_fraction, numbers)))
        except (ArithmeticError, ValueError):
            pass  # such as a division by zero, or the root of a negative number
    return np.asarray(function(*map(np.float64, numbers))).item()


def _bounded(number: object) -> object:
    """Cut off the tail of a number that an iteration would double in length at every step."""
    if type(number) is not Fraction or number.denominator.bit_length() <= MOST_PLACES + 1:
        return number
    # The last bit stays set, as in a root, to show that more would follow.
    return Fraction((number.numerator << MOST_PLACES) // number.denominator | 1, 1 << MOST_PLACES)


def _fraction(number: Number) -> Number:
    is_ready = type(number) is Fraction or (isinstance(number, float) and not math.isfinite(number))
    return number if is_ready else Fraction(number)


@functools.cache
def entrywise(function: Callable[..., object], operands: int) -> np.ufunc:
    """One of `RULES` as a ufunc of object arrays, which can also reduce and accumulate."""
    found: np.ufunc = np.frompyfunc(functools.partial(exactly, function), operands, 1)
    return found


def fractions(numbers: Array) -> Array:
    """An object array on which Python's own operators are exact."""
    return np.asarray(np.frompyfunc(_fraction, 1, 1)(numbers), object)


def matmul(left: Array, right: Array) -> Array:
    """A matrix product. It is formed in integers where it can be, which is many times quicker."""
    try:
        (a, below_a), (b, below_b) = _over_one_denominator(left), _over_one_denominator(right)
    except (OverflowError, ValueError):  # infinity or NaN
        return np.asarray(np.frompyfunc(_bounded, 1, 1)(fractions(left) @ fractions(right)), object)
    return np.asarray(
        np.frompyfunc(lambda n: _bounded(Fraction(n, below_a * below_b)), 1, 1)(a @ b), object
    )


def _over_one_denominator(numbers: Array) -> tuple[Array, int]:
    ratios = [number.as_integer_ratio() for number in numbers.ravel().tolist()]
    common = math.lcm(*{denominator for _, denominator in ratios})
    numerators = [numerator * (common // denominator) for numerator, denominator in ratios]
    return np.array(numerators, object).reshape(numbers.shape), common
