"""What each elementwise step does to scalars. A ufunc compiles if it is listed here."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

from flowgraph.scheduler.native.code import Complex, Real, Scalar, Truth


def _calls(function: str) -> Callable[..., Real]:
    return lambda x, *more: x.code.call(function, x, *more)


def _is_nan(x: Scalar) -> Truth:
    return x.differs(x) if isinstance(x, Real) else ~x.equals(x)


def _remainder(x: Real, y: Real) -> Real:
    """Python's modulo, which takes the sign of the divisor."""
    rest = x.code.call("fmod", x, y)
    shifted = ((y < 0.0) ^ (rest < 0.0)).select(rest + y, rest)
    return rest.equals(0.0).select(x.code.call("llvm.copysign", 0.0, y), shifted)


def _complex_exp(z: Complex) -> Complex:
    call = z.code.call
    size = call("exp", z.real)
    imag = z.imag.equals(0.0).select(z.imag, size * call("sin", z.imag))
    return Complex(size * call("cos", z.imag), imag)


def _complex_sqrt(z: Complex) -> Complex:
    call = z.code.call
    large = (abs(z.real) * 0.5 + abs(z) * 0.5).sqrt()
    small = large.equals(0.0).select(0.0, abs(z.imag) / (large * 2.0))
    right = z.real >= 0.0
    imag = call("llvm.copysign", right.select(small, large), z.imag)
    return Complex(right.select(large, small), imag)


_EITHER: dict[str, Callable[..., Scalar | Truth]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "conjugate": lambda x: x.conjugate(),
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "where": lambda condition, a, b: condition.differs(0.0).select(a, b),
    "isnan": _is_nan,
    "isfinite": lambda x: (abs(x.real) < math.inf) & (abs(x.imag) < math.inf),
    "isinf": lambda x: abs(x.real).equals(math.inf) | abs(x.imag).equals(math.inf),
    "logical_and": lambda a, b: a.differs(0.0) & b.differs(0.0),
    "logical_or": lambda a, b: a.differs(0.0) | b.differs(0.0),
    "logical_xor": lambda a, b: a.differs(0.0) ^ b.differs(0.0),
    "logical_not": lambda x: x.equals(0.0),
}

COMPLEX: dict[str, Callable[..., Scalar | Truth]] = _EITHER | {
    "equal": lambda a, b: Complex.of(a.code, a).equals(b),
    "not_equal": lambda a, b: Complex.of(a.code, a).differs(b),
    "exp": _complex_exp,
    "log": lambda z: Complex(z.code.call("log", abs(z)), z.code.call("atan2", z.imag, z.real)),
    "sqrt": _complex_sqrt,
}

REAL: dict[str, Callable[..., Scalar | Truth]] = {
    **_EITHER,
    "equal": lambda a, b: a.equals(b),
    "not_equal": lambda a, b: a.differs(b),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "maximum": lambda a, b: ((a > b) | _is_nan(a)).select(a, b),
    "minimum": lambda a, b: ((a < b) | _is_nan(a)).select(a, b),
    "fmax": lambda a, b: ((a > b) | _is_nan(b)).select(a, b),
    "fmin": lambda a, b: ((a < b) | _is_nan(b)).select(a, b),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, abs(x))),
    "remainder": _remainder,
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "power": _calls("pow"),
    **{n: _calls(f"llvm.{n}") for n in "ceil copysign fabs floor rint sqrt trunc".split()},
    **{n: _calls(n) for n in "cbrt exp exp2 expm1 fmod hypot log log10 log1p log2".split()},
    **{n: _calls(n) for n in "sin cos tan sinh cosh tanh".split()},
    **{f"arc{n}": _calls(f"a{n}") for n in "sin cos tan tan2 sinh cosh tanh".split()},
}
