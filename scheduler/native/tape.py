"""The tracer that records a program. Its stand-ins carry the values of the period recorded."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.symbolic.tracing import Traced, Tracer
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.program import Step, Type
from flowgraph.scheduler.native.ufuncs import COMPLEX, REAL

MOST_STEPS = 200_000
_EXACT = {np.dtype(kind) for kind in (bool, np.int64, np.float64, np.complex128)}
_REDUCTIONS = ("add", "multiply", "maximum", "minimum", "logical_and", "logical_or")
_ON_TRUTH = {
    "add": "logical_or",
    "bitwise_or": "logical_or",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_PRIMITIVES: dict[str, Callable[..., operations.Operation]] = {
    "require": lambda message: operations.Require(),
    "substitute": operations.Substitute,
    "triangularize": operations.Triangularize,
}


class Tape(Tracer):
    """The steps recorded so far. A stand-in's note is its step; a repeated step is the first."""

    fails = "does not compile"

    def __init__(self) -> None:
        self.steps: dict[Step, int] = {}
        self.closed = False

    def add(self, operation: operations.Operation, result: ArrayLike, *operands: Traced) -> Traced:
        """Record a step, and return the stand-in for its result."""
        if self.closed:
            raise DataError(
                "it uses a value that it kept from an earlier firing, outside its state. Pass such "
                "values through `state`, or run with engine='tokens'."
            )
        value = np.asarray(result)[()]
        if value.dtype not in _EXACT:
            self.refuse(f"it computes in {value.dtype}, and only float64 and complex128 compile")
        if len(self.steps) > MOST_STEPS:
            self.refuse(f"one period takes over {MOST_STEPS:,} steps")
        step = Step(operation, Type.of(value), tuple([each.note for each in operands]))
        return Traced(self, value, self.steps.setdefault(step, len(self.steps)))

    def constant(self, value: object) -> Traced:
        if isinstance(value, Traced):
            self.refuse("it keeps values between firings outside its state")
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            self.refuse(f"it computes with a {type(value).__name__}")
        stored: Array = array.astype(Type.of(array).dtype)
        literal = operations.Literal(stored.tobytes())
        return self.add(literal, array if array.dtype in _EXACT else stored)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        kind = np.result_type(*{source.dtype for source in sources})
        entries = np.concatenate([np.zeros(1, kind), *(np.ravel(each.value) for each in sources)])
        return [self.add(operations.Gather(x.tobytes()), entries[x], *sources) for x in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Traced:
        name, value = function.__name__, function(*[each.value for each in operands])
        if name == "matmul":
            if max(each.ndim for each in operands) > 2 or value.dtype == bool:
                self.refuse("only products of numeric vectors and matrices compile")
            return self.add(operations.Matmul(), value, *operands)
        if value.dtype == bool:
            name = _ON_TRUTH.get(name, name)
        is_complex = any(each.dtype.kind == "c" for each in operands)
        if name not in (COMPLEX if is_complex else REAL):
            numbers = " for complex numbers" if is_complex else ""
            self.refuse(f"np.{name} does not compile{numbers}")
        return self.add(operations.Elementwise(name), value, *operands)

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Traced:
        name = ufunc.__name__
        if name not in _REDUCTIONS or (table.dtype.kind == "c" and name not in COMPLEX):
            self.refuse(f"np.{name}.reduce does not compile here")
        rows = self.lift(table != 0) if name.startswith("logical") else table
        return self.add(operations.Reduce(name), ufunc.reduce(table.value, axis=1), rows)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        value = function(*[each.value for each in operands], **settings)
        return self.add(_PRIMITIVES[function.__name__](**settings), value, *operands)
