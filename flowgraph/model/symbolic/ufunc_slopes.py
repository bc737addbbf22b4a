"""The derivative of each ufunc."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from flowgraph.model.primitives import is_complex
from flowgraph.model.tokens import Token


def _first_unless(is_second: Callable[[Token, Token], Token]) -> tuple[Callable[..., Token], ...]:
    """The partials of a function that gives one of its two operands."""
    return lambda a, b, y: np.logical_not(is_second(a, b)), lambda a, b, y: is_second(a, b)


_POWER = (
    lambda a, b, y: b * a ** np.where(b == 0, 1.0, b - 1.0),
    lambda a, b, y: y * np.log(np.where(a == 0, 1.0, a) * np.ones((), y.dtype)),
)
_REMAINDER = (lambda a, b, y: 1.0, lambda a, b, y: (y - a) / b)

PARTIALS: dict[str, tuple[Callable[..., Token | float], ...]] = {
    "add": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "subtract": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "divide": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    "power": _POWER,
    "float_power": _POWER,
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "arctan2": (lambda a, b, y: b / np.hypot(a, b) ** 2, lambda a, b, y: -a / np.hypot(a, b) ** 2),
    "maximum": _first_unless(lambda a, b: a < b),
    "minimum": _first_unless(lambda a, b: a > b),
    "fmax": _first_unless(lambda a, b: (a < b) | np.isnan(a)),
    "fmin": _first_unless(lambda a, b: (a > b) | np.isnan(a)),
    "remainder": _REMAINDER,
    "fmod": _REMAINDER,
    "copysign": (lambda a, b, y: np.sign(a) * np.sign(y), lambda a, b, y: 0.0),
    "heaviside": (lambda a, b, y: 0.0, lambda a, b, y: a == 0),
    "nextafter": (lambda a, b, y: 1.0, lambda a, b, y: 0.0),
    "ldexp": (lambda a, b, y: np.exp2(b), lambda a, b, y: 0.0),
    "logaddexp": (lambda a, b, y: np.exp(a - y), lambda a, b, y: np.exp(b - y)),
    "logaddexp2": (lambda a, b, y: np.exp2(a - y), lambda a, b, y: np.exp2(b - y)),
    "negative": (lambda x, y: -1.0,),
    "positive": (lambda x, y: 1.0,),
    "conjugate": (lambda x, y: 1.0,),
    "absolute": (lambda x, y: np.sign(x),),
    "fabs": (lambda x, y: np.sign(x),),
    "square": (lambda x, y: 2 * x,),
    "reciprocal": (lambda x, y: -y * y,),
    "sqrt": (lambda x, y: 0.5 / y,),
    "cbrt": (lambda x, y: 1 / (3 * y * y),),
    "exp": (lambda x, y: y,),
    "exp2": (lambda x, y: y * math.log(2),),
    "expm1": (lambda x, y: np.exp(x),),
    "log": (lambda x, y: 1 / x,),
    "log2": (lambda x, y: 1 / (x * math.log(2)),),
    "log10": (lambda x, y: 1 / (x * math.log(10)),),
    "log1p": (lambda x, y: 1 / (1 + x),),
    "sin": (lambda x, y: np.cos(x),),
    "cos": (lambda x, y: -np.sin(x),),
    "tan": (lambda x, y: 1 + y * y,),
    "sinh": (lambda x, y: np.cosh(x),),
    "cosh": (lambda x, y: np.sinh(x),),
    "tanh": (lambda x, y: 1 - y * y,),
    "arcsin": (lambda x, y: 1 / np.sqrt(1 - x * x),),
    "arccos": (lambda x, y: -1 / np.sqrt(1 - x * x),),
    "arctan": (lambda x, y: 1 / (1 + x * x),),
    "arcsinh": (lambda x, y: 1 / (np.sqrt(1 + x * x) if is_complex(x) else np.hypot(x, 1.0)),),
    "arccosh": (lambda x, y: 1 / (np.sqrt(x - 1) * np.sqrt(x + 1)),),
    "arctanh": (lambda x, y: 1 / (1 - x * x),),
    "deg2rad": (lambda x, y: math.pi / 180,),
    "radians": (lambda x, y: math.pi / 180,),
    "rad2deg": (lambda x, y: 180 / math.pi,),
    "degrees": (lambda x, y: 180 / math.pi,),
}
"""The partial derivatives of each ufunc, from its operands and then its result."""

FLAT = ("sign", "floor", "floor_divide", "ceil", "rint", "trunc", "spacing", "imag")
"""Functions of reals that are constant between their jumps."""

NOT_ANALYTIC: dict[str, Callable[[Token, Token], Token]] = {
    "conjugate": lambda z, dz: np.conjugate(dz),
    "real": lambda z, dz: dz.real,
    "imag": lambda z, dz: dz.imag,
    "absolute": lambda z, dz: (np.conjugate(np.sign(z)) * dz).real,
    "sign": lambda z, dz: 1j * np.sign(z) * (dz / z).imag,
}
"""How functions with no complex derivative change, when a real variable moves their operand."""
