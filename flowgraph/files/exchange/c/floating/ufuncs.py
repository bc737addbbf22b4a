"""Each elementwise step as an expression. What takes more than one is a function in `library`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from flowgraph.files.exchange.c.floating.expressions import Binding, Expression, Kind, Precision

_ARITHMETIC = {
    "add": ("+", Binding.SUM),
    "subtract": ("-", Binding.SUM),
    "multiply": ("*", Binding.PRODUCT),
    "divide": ("/", Binding.PRODUCT),
}
_EQUALITIES = {"equal": "==", "not_equal": "!="}
_ORDERS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_TESTS = ("isnan", "isinf", "isfinite", "signbit")
_FACTORS = {
    **dict.fromkeys(("deg2rad", "radians"), math.pi / 180),
    **dict.fromkeys(("rad2deg", "degrees"), 180 / math.pi),
}
_SYNONYMS = {"float_power": "power", "fabs": "absolute"}
_OF_BOTH = {
    **{name: name for name in "exp log sqrt sin cos tan sinh cosh tanh".split()},
    **{f"arc{name}": f"a{name}" for name in "sin cos tan sinh cosh tanh".split()},
}
_OF_REALS = "cbrt ceil copysign exp2 expm1 floor fmax fmin fmod hypot log10 log1p log2 nextafter"
_REAL_LIBM = {
    **_OF_BOTH,
    **{name: name for name in f"{_OF_REALS} rint trunc".split()},
    **{"absolute": "fabs", "arctan2": "atan2", "power": "pow"},
}
_COMPLEX_LIBM = {
    **{name: f"c{function}" for name, function in _OF_BOTH.items()},
    **{"absolute": "cabs", "conjugate": "conj", "real": "creal", "imag": "cimag"},
}
_RENAMED = {"remainder": "modulo", "ldexp": "scaled"}  # since libm has these, with other meanings


def entry(name: str, operands: Sequence[Expression], precision: Precision) -> Expression:
    """The expression of a function from the native engine's tables of ufuncs."""
    name = _SYNONYMS.get(name, name)
    if name == "where":
        return _choice(precision, *operands)
    if name.startswith("logical_"):
        return _logic(name, *map(precision.as_truth, operands))
    if name == "not_equal" and operands[1] == precision.number(0.0):
        return precision.as_truth(operands[0])
    numbers = [precision.as_number(x) for x in operands]
    form: Callable[..., Expression]
    form = _complex if any(x.kind == Kind.COMPLEX for x in numbers) else _real
    return form(name, precision, *numbers)


def _call(function: str, kind: Kind, *operands: Expression) -> Expression:
    return Expression(f"{function}({', '.join(x.text for x in operands)})", kind)


def _arithmetic(name: str, a: Expression, b: Expression) -> Expression:
    (sign, binding), right = _ARITHMETIC[name], b.within(_ARITHMETIC[name][1] + 1)
    if binding == Binding.SUM and right.startswith("-"):
        sign, right = "-" if sign == "+" else "+", right[1:]
    return Expression(f"{a.within(binding)} {sign} {right}", max(a.kind, b.kind), binding)


def _comparison(sign: str, a: Expression, b: Expression) -> Expression:
    text = f"{a.within(Binding.SUM)} {sign} {b.within(Binding.SUM)}"
    return Expression(text, Kind.TRUTH, Binding.COMPARISON)


def _choice(precision: Precision, condition: Expression, *options: Expression) -> Expression:
    kind = max(x.kind for x in options)
    a, b = (x if kind == Kind.TRUTH else precision.as_number(x) for x in options)
    test = precision.as_truth(condition).within(Binding.LOGIC)
    text = f"{test} ? {a.within(Binding.LOGIC)} : {b.within(Binding.LOGIC)}"
    return Expression(text, kind, Binding.CHOICE)


def _logic(name: str, a: Expression, b: Expression | None = None) -> Expression:
    if b is None and a.binding == Binding.PREFIX:
        return Expression(a.text.removeprefix("!"), Kind.TRUTH)
    if b is None:
        return Expression(f"!{a.within(Binding.PREFIX)}", Kind.TRUTH, Binding.PREFIX)
    if name == "logical_xor":
        return _call("differ", Kind.TRUTH, a, b)
    sign = "&&" if name == "logical_and" else "||"
    text = f"{a.within(Binding.COMPARISON)} {sign} {b.within(Binding.COMPARISON)}"
    return Expression(text, Kind.TRUTH, Binding.LOGIC)


def _either(name: str, *x: Expression) -> Expression | None:
    """What C's operators do alike to real and complex numbers."""
    if name in _ARITHMETIC:
        return _arithmetic(name, *x)
    if name in _EQUALITIES:
        return _comparison(_EQUALITIES[name], *x)
    if name == "negative":
        return Expression(f"-{x[0].within(Binding.ATOM)}", x[0].kind, Binding.PREFIX)
    return x[0] if name == "positive" else None


def _real(name: str, precision: Precision, *x: Expression) -> Expression:
    if name in ("power", "power_or_root"):
        name, x = _plainer_power(name, precision, *x)
    if name in ("real", "conjugate"):
        return x[0]
    if name in _FACTORS:
        return _arithmetic("multiply", x[0], precision.number(_FACTORS[name]))
    if name == "reciprocal":
        return _arithmetic("divide", precision.number(1.0), x[0])
    if name in _ORDERS:
        return _comparison(_ORDERS[name], *x)
    if name in _REAL_LIBM:
        return _call(_REAL_LIBM[name] + precision.suffix, Kind.REAL, *x)
    kind = Kind.TRUTH if name in _TESTS else Kind.COMPLEX if name == "from_parts" else Kind.REAL
    return _either(name, *x) or _call(_RENAMED.get(name, name), kind, *x)


def _plainer_power(
    name: str, precision: Precision, base: Expression, exponent: Expression
) -> tuple[str, tuple[Expression, ...]]:
    if exponent == precision.number(2.0):
        return "square", (base,)
    if exponent == precision.number(0.5) and name == "power_or_root":
        return "sqrt", (base,)
    return name, (base, exponent)


def _complex(name: str, precision: Precision, *x: Expression) -> Expression:
    """C's own complex product and quotient call the compiler's library, which widens floats."""
    if name == "multiply" and x[0].kind == x[1].kind:
        return _call("times", Kind.COMPLEX, *x)
    if name == "divide" and x[1].kind == Kind.COMPLEX:
        return _call("over", Kind.COMPLEX, *x)
    if name in ("greater", "greater_equal"):
        name, x = name.replace("greater", "less"), x[::-1]
    if name in _COMPLEX_LIBM:
        kind = Kind.REAL if name in ("absolute", "real", "imag") else Kind.COMPLEX
        return _call(_COMPLEX_LIBM[name] + precision.suffix, kind, *x)
    kind = Kind.TRUTH if name in _TESTS or name in _ORDERS else Kind.COMPLEX
    return _either(name, *x) or _call(f"complex_{name}", kind, *x)
