"""What each elementwise step does where an operand is complex, by numpy's own formulas."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

from flowgraph.model.primitives import TINY
from flowgraph.scheduler.native.assembly.code import (
    Complex,
    Real,
    Scalar,
    Truth,
    Variable,
    multiply_add,
)
from flowgraph.scheduler.native.kernels.ufuncs import EITHER, Table

HAS_LIBRARY = sys.platform != "win32"
"""Whether the C library takes complex numbers as pairs of reals, which is how they are passed."""

_NEAR_ONE = 1 / 16  # a smaller logarithm would lose over a digit to the rounding of the modulus
_PRODUCTS_BELOW = 100  # numpy takes smaller whole powers by repeated products


def _promoted(function: Callable[..., Scalar | Truth]) -> Callable[..., Scalar | Truth]:
    return lambda *operands: function(*(Complex.of(x.code, x) for x in operands))


def _multiply(a: Scalar, b: Scalar) -> Scalar:
    """A real factor has an imaginary part of +0, which decides the signs of zeros and makes NaN."""
    if isinstance(a, Real):
        a, b = b, a
    if isinstance(b, Complex):
        return a * b
    zero = b.code.real(0.0)
    real, imag = multiply_add(-a.imag, zero, a.real * b), multiply_add(a.real, zero, a.imag * b)
    return Complex(real.real, imag.real)


def _reciprocal(z: Complex) -> Complex:
    wide = abs(z.imag) <= abs(z.real)
    large, small = wide.select(z.real, z.imag), wide.select(z.imag, z.real)
    ratio = small / large
    divisor = large + small * ratio
    return Complex(wide.select(1.0, ratio) / divisor, -wide.select(ratio, 1.0) / divisor)


def _sign(z: Complex) -> Complex:
    size, one = abs(z), z.code.real(1.0)
    wide, tall = abs(z.real).equals(math.inf), abs(z.imag).equals(math.inf)
    infinite = Complex(
        wide.select(one.with_sign_of(z.real), 0.0), tall.select(one.with_sign_of(z.imag), 0.0)
    )
    infinite = (wide & tall).select(Complex.of(z.code, complex(math.nan, math.nan)), infinite)
    finite = size.equals(0.0).select(0.0, Complex(z.real / size, z.imag / size))
    return (wide | tall).select(infinite, finite)


def _precedes(a: Complex, b: Complex, last: Truth) -> Truth:
    """numpy's order: by the real parts, and where those are equal as ``last`` says."""
    is_ordered = ~(a.imag.is_nan() | b.imag.is_nan())
    return ((a.real < b.real) & is_ordered) | (a.real.equals(b.real) & last)


def _less(a: Complex, b: Complex) -> Truth:
    return _precedes(a, b, a.imag < b.imag)


def _at_most(a: Complex, b: Complex) -> Truth:
    return _precedes(a, b, a.imag <= b.imag)


def _scaled(z: Complex, factor: float) -> Complex:
    return Complex(z.real * factor, z.imag * factor)


def _expm1(z: Complex) -> Complex:
    call = z.code.call
    half = call("sin", z.imag / 2.0)
    real = call("expm1", z.real) * call("cos", z.imag) - 2.0 * half * half
    return Complex(real, call("exp", z.real) * call("sin", z.imag))


def _log1p(z: Complex) -> Complex:
    return _polar_log(Complex(z.real + 1.0, z.imag))


def _polar_log(z: Complex) -> Complex:
    return Complex(z.code.call("log", abs(z)), z.code.call("atan2", z.imag, z.real))


def _power(base: Complex, exponent: Complex) -> Complex:
    code, n = base.code, exponent.real.constant
    if exponent.imag.constant == 0 and n is not None and n % 1 == 0 and abs(n) < _PRODUCTS_BELOW:
        power = _fixed_power(base, int(n))
    else:
        size = abs(exponent.real)
        is_whole = exponent.imag.equals(0.0) & size.equals(size.floor()) & (size < _PRODUCTS_BELOW)
        found = Variable(code, base, max(x.width for x in (*base.parts, *exponent.parts)))
        with code.when(is_whole):
            found.set(_whole_power(base, exponent.real))
        power = _unless(is_whole, found.get(), "cpow", base, exponent)
    of_zero = (exponent.real > 0.0).select(0.0, Complex.of(code, complex(math.nan, math.nan)))
    return exponent.equals(0.0).select(1.0, base.equals(0.0).select(of_zero, power))


def _fixed_power(base: Complex, n: int) -> Complex:
    if n in (1, 2, 3):
        return base if n == 1 else base * _fixed_power(base, n - 1)
    product = Complex.of(base.code, 1.0)
    for bit in reversed(f"{abs(n):b}"):
        product, base = product * base if bit == "1" else product, base * base
    return 1.0 / product if n < 0 else product


def _whole_power(base: Complex, n: Real) -> Complex:
    """`_fixed_power`, for an exponent that is data."""
    product, square, rest = Complex.of(base.code, 1.0), base, abs(n)
    for _ in range(_PRODUCTS_BELOW.bit_length()):
        half = (rest * 0.5).floor()
        product = rest.equals(half + half).select(product, product * square)
        square, rest = square * square, half
    product = (n < 0.0).select(1.0 / product, product)
    for small in (1, 2, 3):
        product = n.equals(small).select(_fixed_power(base, small), product)
    return product


def _library(function: str) -> Callable[..., Complex]:
    return lambda z: z.code.call_complex(function, z)


def _unless(is_ordinary: Truth, quick: Complex, function: str, *operands: Complex) -> Complex:
    """A formula's value where it holds. The library has the rules for the rest, but is slower."""
    code = quick.code
    if not HAS_LIBRARY:
        code.leave_if(~is_ordinary)
        return quick
    result = Variable(code, quick, max(x.width for x in (is_ordinary, *quick.parts)))
    with code.when(~is_ordinary):
        result.set(is_ordinary.select(quick, code.call_complex(function, *operands)))
    return result.get()


def _exp(z: Complex) -> Complex:
    call = z.code.call
    size = call("exp", z.real)
    quick = Complex(size * call("cos", z.imag), size * call("sin", z.imag))
    return _unless(quick.is_finite(), quick, "cexp", z)


def _log(z: Complex) -> Complex:
    quick = _polar_log(z)
    is_away_from_one = abs(quick.real) + abs(quick.imag) > _NEAR_ONE
    return _unless(is_away_from_one & (abs(quick.real) < -math.log(TINY)), quick, "clog", z)


def _sqrt(z: Complex) -> Complex:
    large = (abs(z.real) * 0.5 + abs(z) * 0.5).sqrt()
    small = abs(z.imag) / (large * 2.0)
    right = z.real >= 0.0
    quick = Complex(right.select(large, small), right.select(small, large).with_sign_of(z.imag))
    return _unless((large > TINY) & large.is_finite(), quick, "csqrt", z)


_FROM_THE_LIBRARY: Table = {
    **{n: _library(f"c{n}") for n in "sin cos tan sinh cosh tanh".split()},
    **{f"arc{n}": _library(f"ca{n}") for n in "sin cos tan sinh cosh tanh".split()},
}
"""numpy calls the same functions."""

COMPLEX: Table = {
    **EITHER,
    **(_FROM_THE_LIBRARY if HAS_LIBRARY else {}),
    **dict.fromkeys(("power", "float_power"), _promoted(_power)),
    "exp": _exp,
    "exp2": lambda z: _exp(_scaled(z, math.log(2))),
    "log": _log,
    "log2": lambda z: _scaled(_log(z), 1 / math.log(2)),
    "log10": lambda z: _scaled(_log(z), math.log10(math.e)),
    "sqrt": _sqrt,
    "multiply": _multiply,
    "reciprocal": _reciprocal,
    "sign": _sign,
    "rint": lambda z: Complex(*(z.code.call("llvm.rint", part) for part in z.parts)),
    "expm1": _expm1,
    "log1p": _log1p,
    "equal": _promoted(Complex.equals),
    "not_equal": _promoted(Complex.differs),
    "less": _promoted(_less),
    "less_equal": _promoted(_at_most),
    "greater": _promoted(lambda a, b: _less(b, a)),
    "greater_equal": _promoted(lambda a, b: _at_most(b, a)),
    "maximum": _promoted(lambda a, b: (a.is_nan() | _at_most(b, a)).select(a, b)),
    "minimum": _promoted(lambda a, b: (a.is_nan() | _at_most(a, b)).select(a, b)),
    "fmax": _promoted(lambda a, b: (b.is_nan() | _at_most(b, a)).select(a, b)),
    "fmin": _promoted(lambda a, b: (b.is_nan() | _at_most(a, b)).select(a, b)),
}
