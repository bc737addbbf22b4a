"""Forward-mode derivatives of whatever node functions compute."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from flowgraph.model import primitives
from flowgraph.model.symbolic.tracing import Traced, Tracer
from flowgraph.model.tokens import Array, Symbolic, Token

# The partial derivatives of each ufunc, from its operands and then its result.
_PARTIALS: dict[str, tuple[Callable[..., Token | float], ...]] = {
    "add": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "subtract": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "divide": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    "power": (
        lambda a, b, y: b * a ** np.where(b == 0, 1.0, b - 1.0),
        lambda a, b, y: y * np.log(a),
    ),
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "arctan2": (lambda a, b, y: b / np.hypot(a, b) ** 2, lambda a, b, y: -a / np.hypot(a, b) ** 2),
    "maximum": (lambda a, b, y: a >= b, lambda a, b, y: a < b),
    "minimum": (lambda a, b, y: a <= b, lambda a, b, y: a > b),
    "remainder": (lambda a, b, y: 1.0, lambda a, b, y: (y - a) / b),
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
    "expm1": (lambda x, y: y + 1,),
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
    "arcsinh": (lambda x, y: 1 / np.hypot(x, 1.0),),
    "arccosh": (lambda x, y: 1 / np.sqrt(x * x - 1),),
    "arctanh": (lambda x, y: 1 / (1 - x * x),),
    "deg2rad": (lambda x, y: math.pi / 180,),
    "rad2deg": (lambda x, y: 180 / math.pi,),
}
_FLAT = ("sign", "floor", "ceil", "rint", "trunc", "imag")
_LINEAR = ("add", "subtract", "negative", "positive", "conjugate", "deg2rad", "rad2deg", "where")
_NOT_ANALYTIC = ("conjugate", "absolute", "real", "imag")


def _is_linear(name: str, varying: list[int]) -> bool:
    """Whether an operation is linear in the operands at these positions."""
    if name in ("multiply", "matmul"):
        return len(varying) == 1
    return varying == [0] if name == "divide" else name in _LINEAR


class Derivatives(Tracer):
    """A stand-in's note is its derivative: an array of its shape and one more axis, or None.

    With ``linear``, any operation that is not linear in the variables is refused.
    """

    depth = 1
    fails = "cannot be differentiated"

    def __init__(self, variables: Sequence[Token], *, linear: bool = False) -> None:
        self.linear = linear
        self.width = sum(each.size for each in variables)
        self.variables: list[Traced] = []
        start = 0
        for each in variables:
            seed = np.eye(each.size, self.width, start).reshape(*each.shape, self.width)
            self.variables.append(Traced(self, each, seed))
            start += each.size

    def split(self, tokens: Sequence[Token]) -> tuple[list[Token], Token]:
        """The plain values of tokens, and the Jacobian of all their entries."""
        lifted = [self.lift(token) for token in tokens]
        return [each.value for each in lifted], self._rows(lifted, lead=0)

    def _rows(self, sources: Sequence[Traced], lead: int) -> Token:
        rows = [
            np.zeros((x.size, self.width))
            if x.note is None
            else np.reshape(x.note, (x.size, self.width))
            for x in sources
        ]
        return np.concatenate([np.zeros((lead, self.width)), *rows])

    def constant(self, value: object) -> Traced:
        return Traced(self, value if isinstance(value, Symbolic) else np.asarray(value)[()], None)

    def truth(self, condition: Traced) -> bool:
        return bool(condition.value)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        zero = np.zeros(1, sources[0].dtype)
        entries = np.concatenate([zero, *(np.ravel(each.value) for each in sources)])
        rows = self._rows(sources, lead=1) if any(x.note is not None for x in sources) else None
        return [Traced(self, entries[x][()], None if rows is None else rows[x]) for x in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        name, values = function.__name__, [each.value for each in operands]
        result = function(*values)[()]
        varying = [k for k, each in enumerate(operands) if each.note is not None]
        if not varying:
            return Traced(self, result, None)
        if self.linear and not _is_linear(name, varying):
            self.refuse(f"it applies np.{name} to a signal, which is not linear")
        if name in _NOT_ANALYTIC and operands[0].dtype.kind == "c":
            self.refuse(f"np.{name} of a complex signal has no complex derivative")
        if result.dtype == bool or name in _FLAT:
            return Traced(self, result, None)
        if name == "where":
            notes = (0.0 if each.note is None else each.note for each in operands[1:])
            note = np.where(np.expand_dims(values[0], -1), *notes)
        elif name == "matmul":
            note = functools.reduce(operator.add, [self._product(k, *operands) for k in varying])
        elif name in _PARTIALS:
            partials = [np.expand_dims(_PARTIALS[name][k](*values, result), -1) for k in varying]
            terms = [p * operands[k].note for p, k in zip(partials, varying, strict=True)]
            note = functools.reduce(operator.add, terms)
        else:
            self.refuse(f"np.{name} {self.fails}")
        return Traced(self, result, np.broadcast_to(note, (*result.shape, self.width)))

    def _product(self, side: int, left: Traced, right: Traced) -> Token:
        """The change in ``left @ right`` that comes from one side."""
        if max(left.ndim, right.ndim) > 2:
            self.refuse("only products of vectors and matrices can be differentiated")
        if side == 0:
            moved = np.moveaxis(left.note, -2, 0)
            product = self._along_rows(lambda x: right.value.T @ x, moved)
            return np.moveaxis(product, 0, -2) if right.ndim == 2 else product
        return self._along_rows(lambda x: left.value @ x, right.note)

    @staticmethod
    def _along_rows(apply: Callable[[Token], Token], note: Token) -> Token:
        """Apply a map of matrices to axis 0 of an array with any number of axes."""
        product = apply(np.reshape(note, (len(note), math.prod(note.shape[1:]))))
        return np.reshape(product, product.shape[:-1] + note.shape[1:])

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        if ufunc is np.add:
            sums: Token = table @ np.ones(table.shape[1])
            return sums
        folded: Token = functools.reduce(ufunc, table.T)
        return folded

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        dispatch = getattr(primitives, function.__name__)
        result = dispatch(*[each.value for each in operands], **settings)
        if all(each.note is None for each in operands):
            return Traced(self, result, None)
        if function.__name__ != "substitute":
            self.refuse(f"{function.__name__} {self.fails}")
        matrix, right = operands
        change = right - np.tril(matrix) @ result
        if self.linear and matrix.note is not None:
            self.refuse("it solves with a matrix that depends on a signal, which is not linear")
        return Traced(
            self, result, self._along_rows(lambda x: dispatch(matrix.value, x), change.note)
        )
