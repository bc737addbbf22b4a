"""What each elementwise step does to real scalars. A ufunc compiles if it is listed here."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import TypeAlias

from flowgraph.scheduler.native.assembly.code import Complex, Real, Scalar, Truth, Variable

Table: TypeAlias = dict[str, Callable[..., Scalar | Truth]]

_EXPONENT_RANGE = 2200.0  # scaling by a larger power of two gives zero or infinity for any float
_BITS = 63.0  # the longest shift that an integer instruction takes


def _calls(function: str) -> Callable[..., Real]:
    return lambda x, *more: x.code.call(function, x, *more)


def _remainder(x: Real, y: Real) -> Real:
    """Python's modulo, which takes the sign of the divisor."""
    code, less = x.code, x - y  # exact where it is used: for a counter or a phase that wraps
    result = Variable(code, (x < y).select(abs(x), less), less.width)
    with code.when(~((x >= 0.0) & (less < y))):
        rest = code.call("fmod", x, y)
        shifted = ((y < 0.0) ^ (rest < 0.0)).select(rest + y, rest)
        result.set(rest.equals(0.0).select(code.real(0.0).with_sign_of(y), shifted))
    return result.get()


def _floor_divide(x: Real, y: Real) -> Real:
    """The quotient that goes with `_remainder`, which ``floor(x / y)`` does not always."""
    rest = x.code.call("fmod", x, y)
    quotient = (x - rest) / y
    quotient = (rest.differs(0.0) & ((y < 0.0) ^ (rest < 0.0))).select(quotient - 1.0, quotient)
    below = quotient.floor()
    nearest = (quotient - below > 0.5).select(below + 1.0, below)
    signed = quotient.equals(0.0).select(x.code.real(0.0).with_sign_of(x / y), nearest)
    return y.equals(0.0).select(x / y, signed)


def _power(x: Real, y: Real) -> Real:
    return x * x if y.constant == 2 else x.code.call("pow", x, y)


def _power_or_root(x: Real, y: Real) -> Real:
    if y.constant is not None:
        return x.sqrt() if y.constant == 0.5 else _power(x, y)
    return y.equals(0.5).select(x.sqrt(), _power(x, y))


def _logaddexp(exp: str, log_of_base: float) -> Callable[[Real, Real], Real]:
    def add(x: Real, y: Real) -> Real:
        call = x.code.call
        excess = call("log1p", call(exp, -abs(x - y))) * (1 / log_of_base)
        total = (x > y).select(x, y) + excess
        return x.equals(y).select(x + math.log(2) / log_of_base, total)  # also for infinities

    return add


def _ldexp(x: Real, exponent: Real) -> Real:
    limited = _minimum(
        _maximum(exponent, x.code.real(-_EXPONENT_RANGE)), x.code.real(_EXPONENT_RANGE)
    )
    return x.code.call("scalb", x, limited)


def _spacing(x: Real) -> Real:
    return x.code.call("nextafter", x, (x < 0.0).select(-math.inf, math.inf)) - x


def _maximum(a: Real, b: Real) -> Real:
    return ((a > b) | a.is_nan()).select(a, b)


def _minimum(a: Real, b: Real) -> Real:
    return ((a < b) | a.is_nan()).select(a, b)


def _or_zero(divide: Callable[[Real, Real], Real]) -> Callable[[Real, Real], Real]:
    """A division of whole numbers, which numpy takes to be 0 where the divisor is."""
    return lambda x, y: divide(x, y) if y.constant else y.equals(0.0).select(0.0, divide(x, y))


def _bitwise(instruction: str) -> Callable[[Real, Real], Real]:
    return lambda a, b: a.code.on_integers(instruction, a, b)


def _right_shift(x: Real, bits: Real) -> Real:
    return x.code.on_integers("ashr", x, ((bits < 0.0) | (bits > _BITS)).select(_BITS, bits))


EITHER: Table = {
    "add": operator.add,
    "subtract": operator.sub,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "square": lambda x: x * x,
    "conjugate": lambda x: x.conjugate(),
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "where": lambda condition, a, b: condition.differs(0.0).select(a, b),
    "isnan": lambda x: x.is_nan(),
    "isfinite": lambda x: x.is_finite(),
    "isinf": lambda x: abs(x.real).equals(math.inf) | abs(x.imag).equals(math.inf),
    "logical_and": lambda a, b: a.differs(0.0) & b.differs(0.0),
    "logical_or": lambda a, b: a.differs(0.0) | b.differs(0.0),
    "logical_xor": lambda a, b: a.differs(0.0) ^ b.differs(0.0),
    "logical_not": lambda x: x.equals(0.0),
}
"""What is written alike for real and complex operands."""

_WHOLE: Table = {
    "whole_floor_divide": _or_zero(_floor_divide),
    "whole_fmod": _or_zero(_calls("fmod")),
    "whole_power": lambda x, y: (y < 0.0).select(math.inf, _power(x, y)),
    "whole_reciprocal": lambda x: x.code.call("llvm.trunc", 1.0 / x),
    "whole_remainder": _or_zero(_remainder),
    "bitwise_and": _bitwise("and"),
    "bitwise_or": _bitwise("or"),
    "bitwise_xor": _bitwise("xor"),
    "invert": lambda x: -1.0 - x,
    "left_shift": lambda x, bits: (bits < 0.0).select(0.0, _ldexp(x, bits)),
    "right_shift": _right_shift,
}
"""Whole numbers, held as reals. An infinite result hands the period to the token engine."""

REAL: Table = {
    **EITHER,
    **_WHOLE,
    "multiply": operator.mul,
    "reciprocal": lambda x: 1.0 / x,
    "equal": lambda a, b: a.equals(b),
    "not_equal": lambda a, b: a.differs(b),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "maximum": _maximum,
    "minimum": _minimum,
    "fmax": lambda a, b: ((a > b) | b.is_nan()).select(a, b),
    "fmin": lambda a, b: ((a < b) | b.is_nan()).select(a, b),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, abs(x))),
    "signbit": lambda x: x.code.real(1.0).with_sign_of(x) < 0.0,
    "heaviside": lambda x, at: x.equals(0.0).select(
        at, (x < 0.0).select(0.0, (x > 0.0).select(1.0, x))
    ),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "power": _power,
    "float_power": _power,
    "power_or_root": _power_or_root,
    "logaddexp": _logaddexp("exp", 1.0),
    "logaddexp2": _logaddexp("exp2", math.log(2)),
    "ldexp": _ldexp,
    "spacing": _spacing,
    "from_parts": Complex,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    **{n: _calls(f"llvm.{n}") for n in "ceil copysign fabs floor rint sqrt trunc".split()},
    **{n: _calls(n) for n in "cbrt exp exp2 expm1 fmod hypot log log10 log1p log2".split()},
    **{n: _calls(n) for n in "nextafter sin cos tan sinh cosh tanh".split()},
    **{f"arc{n}": _calls(f"a{n}") for n in "sin cos tan tan2 sinh cosh tanh".split()},
}
