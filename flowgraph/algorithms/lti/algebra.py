"""Stand-ins that carry sympy expressions, so that a graph's own node functions give its equations."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from flowgraph.model import primitives
from flowgraph.model.symbolic.tracing import Traced, Tracer
from flowgraph.model.tokens import Array, Token


def _choice(condition: sympy.Basic) -> sympy.Expr:
    """A comparison as a token has it: 1 or 0."""
    return sympy.Piecewise((1, condition), (0, True))


def _where(condition: sympy.Expr, chosen: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    is_chosen = _choice(sympy.Ne(condition, 0))
    return sympy.expand_mul(is_chosen * chosen + (1 - is_chosen) * otherwise)


_SAME_NAME = "sin cos tan sinh cosh tanh exp log sqrt cbrt sign floor conjugate".split()
_OPERATIONS: Mapping[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in _SAME_NAME},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in _SAME_NAME[:6]},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": lambda a, b: sympy.expand_mul(a * b),  # so that a signal stays a flat sum
    "divide": lambda a, b: sympy.expand_mul(a / b),
    "power": operator.pow,
    "pow": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "deg2rad": lambda x: x * sympy.pi / 180,
    "radians": lambda x: x * sympy.pi / 180,
    "absolute": sympy.Abs,
    "fabs": sympy.Abs,
    "arctan2": sympy.atan2,
    "ceil": sympy.ceiling,
    "maximum": sympy.Max,
    "minimum": sympy.Min,
    "less": lambda a, b: _choice(a < b),
    "less_equal": lambda a, b: _choice(a <= b),
    "greater": lambda a, b: _choice(a > b),
    "greater_equal": lambda a, b: _choice(a >= b),
    "equal": lambda a, b: _choice(sympy.Eq(a, b)),
    "not_equal": lambda a, b: _choice(sympy.Ne(a, b)),
    "logical_and": operator.mul,
    "logical_or": sympy.Max,
    "logical_not": lambda a: 1 - a,
    "isfinite": lambda a: sympy.S.One,
    "where": _where,
    "real": sympy.re,
    "imag": sympy.im,
}


def exact(number: complex) -> sympy.Expr:
    """A number as the shortest decimal fraction that gives its float, which is how it was typed."""
    value = complex(number)
    return sympy.Rational(repr(value.real)) + sympy.I * sympy.Rational(repr(value.imag))


def _each(operation: Callable[..., sympy.Expr], *arrays: Array) -> Array:
    return np.asarray(np.frompyfunc(operation, len(arrays), 1)(*arrays), object)


class Algebra(Tracer):
    """A stand-in's note is an array of expressions in its shape, or None for a plain number."""

    fails = "has no form in sympy"

    def symbols(self, name: str, value: Token, kind: type = sympy.Symbol) -> Traced:
        """A stand-in for a token whose entries are symbols, such as ``r`` or ``h_0, h_1``."""
        note = np.empty(value.shape, object)
        for at in np.ndindex(value.shape):
            note[at] = kind("_".join([name, *map(str, at)]))
        return Traced(self, value, note)

    def expressions(self, token: Token) -> Array:
        """The entries of a token, or of a stand-in."""
        lifted = self.lift(token)
        if lifted.note is not None:
            return np.asarray(lifted.note, object)
        if not np.all(np.isfinite(lifted.value)):
            self.refuse("it computes with NaN or infinity")
        return _each(exact, np.asarray(lifted.value))

    def constant(self, value: object) -> Traced:
        return Traced(self, np.asarray(value)[()], None)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        values = np.concatenate(
            [np.zeros(1, sources[0].dtype), *(np.ravel(x.value) for x in sources)]
        )
        notes = np.concatenate([[sympy.S.Zero], *(self.expressions(x).ravel() for x in sources)])
        return [Traced(self, values[x][()], np.asarray(notes[x], object)) for x in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        name, value = function.__name__, function(*(each.value for each in operands))[()]
        if not _any_note(operands):
            return Traced(self, value, None)
        notes = [self.expressions(each) for each in operands]
        if name == "matmul":
            return Traced(
                self, value, _each(sympy.expand_mul, np.asarray(notes[0] @ notes[1], object))
            )
        if name not in _OPERATIONS:
            self.refuse(f"np.{name} {self.fails}")
        return Traced(self, value, _each(_OPERATIONS[name], *notes))

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        folded: Token = functools.reduce(ufunc, table.T)
        return folded

    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Token:
        return np.stack(list(itertools.accumulate(table.T, ufunc)), axis=1)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        if _any_note(operands) and function.__name__ != primitives.require.__name__:
            self.refuse(f"{function.__name__} {self.fails}")
        return Traced(self, function(*(each.value for each in operands), **settings), None)


def _any_note(operands: tuple[Traced, ...]) -> bool:
    return any(each.note is not None for each in operands)
