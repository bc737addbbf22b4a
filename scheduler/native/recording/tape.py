"""The tracer that records a program. Its stand-ins carry the values of the period recorded."""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.symbolic.kernels import assume
from flowgraph.model.symbolic.tracing import TRACED_TYPES, Traced, Tracer, values_in
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.kernels.complex_ufuncs import COMPLEX
from flowgraph.scheduler.native.kernels.fourier import fourier, suits_butterflies
from flowgraph.scheduler.native.kernels.ufuncs import REAL
from flowgraph.scheduler.native.program import SCALAR_TYPES, Step, Type

MOST_STEPS = 200_000

_FOLDS = ("add", "multiply", "maximum", "minimum", "fmax", "fmin", "logical_and", "logical_or")
_ON_TRUTH = {
    "add": "logical_or",
    "bitwise_or": "logical_or",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_ON_WHOLE = {
    name: f"whole_{name}" for name in ("floor_divide", "fmod", "power", "reciprocal", "remainder")
}
_GROWTH: dict[str, Callable[[list[float]], float]] = {
    "add": sum,
    "subtract": sum,
    "multiply": math.prod,
    **dict.fromkeys("absolute negative maximum minimum where".split(), max),
    "whole_remainder": operator.itemgetter(1),
}
"""A bound on a whole result from those on its operands, where that often spares a check."""

_PRIMITIVES: dict[str, Callable[..., operations.Operation]] = {
    "require": lambda message: operations.Require(),
    "assume": operations.Require,
    "substitute": operations.Substitute,
    "triangularize": operations.Triangularize,
    "packed_product": operations.PackedProduct,
    "look_up": operations.LookUp,
    "from_parts": lambda: operations.Elementwise("from_parts"),
    "sorting_order": operations.SortingOrder,
    "convolution": operations.Convolution,
    "solve": operations.Solve,
    "determinant": operations.Determinant,
    "cholesky": operations.Cholesky,
}
_VALUE, _NOTE, _KIND = map(operator.attrgetter, ("value", "note", "dtype.kind"))
_elementwise = functools.cache(operations.Elementwise)
_MOVES = (operations.Literal, operations.Gather, operations.LookUp)


class Tape(Tracer):
    """The steps recorded so far. A stand-in's note is its step; a repeated step is the first."""

    fails = "does not compile"

    whole_below = 2.0**53
    """Compiled code holds whole numbers as reals, which is exact below this."""

    def __init__(self, *, is_only_run: bool = False, keeps_whole: bool = False) -> None:
        """A program that ``is_only_run``, and not differentiated, may count and use `Fourier`."""
        self.keeps_whole, self._is_only_run = keeps_whole or is_only_run, is_only_run
        self.from_counters: set[int] = set()
        """The steps that the token engine may compute with Python's numbers, rather than numpy's."""
        self.steps: dict[Step, int] = {}
        self.closed = False
        self.seen_as_scalars: set[int] | None = None
        """If asked for, the steps that went to a node which may treat an array otherwise."""
        self.tried: Counter[Hashable] = Counter()  # users' functions, by the code that they reach
        self._literals: set[int] = set()
        self._bounds: dict[int, float] = {}  # on the size of whole numbers, by their step

    def add(self, operation: operations.Operation, result: ArrayLike, *operands: Traced) -> Traced:
        """Record a step, and return the stand-in for its result."""
        if self.closed:
            raise DataError(
                "it uses a value that it kept from an earlier firing, outside its state. Pass such "
                "values through `state`, or run with engine='tokens'."
            )
        value = cast("Token", result) if type(result) in SCALAR_TYPES else np.asarray(result)[()]
        if value.dtype not in TRACED_TYPES and not isinstance(operation, _MOVES):
            self.refuse(f"it computes in {value.dtype}, and only float64 and complex128 compile")
        if len(self.steps) > MOST_STEPS:
            self.refuse(f"one period takes over {MOST_STEPS:,} steps")
        step = Step(operation, Type.of(value), tuple(map(_NOTE, operands)))
        return Traced(self, value, self.steps.setdefault(step, len(self.steps)))

    def constant(self, value: object) -> Traced:
        if isinstance(value, Traced):
            self.refuse("it keeps values between firings outside its state")
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            self.refuse(f"it computes with a {type(value).__name__}")
        stored: Array = array.astype(Type.of(array).dtype)
        if not np.can_cast(array.dtype, stored.dtype):
            self.refuse(f"it computes in {array.dtype}, and only float64 and complex128 compile")
        literal = self.add(operations.Literal(stored.tobytes()), array)
        self._literals.add(literal.note)
        if array.dtype.kind in "iu":
            self._bounds[literal.note] = np.abs(stored).max(initial=0.0)
        return literal

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        if len(sources) == 1 and all(map(_has_no_zero, numberings)):  # spares a copy of the source
            flat = np.ravel(sources[0].value)
            return [
                self.add(operations.Gather(x.tobytes()), flat[x - 1], *sources) for x in numberings
            ]
        kind = np.result_type(*{source.dtype for source in sources})
        entries = np.concatenate([np.zeros(1, kind), *(np.ravel(each.value) for each in sources)])
        return [self.add(operations.Gather(x.tobytes()), entries[x], *sources) for x in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Traced:
        values = list(map(_VALUE, operands))
        try:
            value = function(*values)
        except ValueError as error:  # a negative power of a whole number
            self.refuse(repr(error))
        if function is np.matmul:
            return self._sum_of_products(operations.Matmul(), value, operands)
        name, has_complex = _name_of(function, value, operands), "c" in map(_KIND, values)
        if name not in (COMPLEX if has_complex else REAL):
            numbers = " for complex numbers" if has_complex else ""
            self.refuse(f"np.{name} does not compile{numbers}")
        result = self.add(_elementwise(name), value, *operands)
        if value.dtype.kind in "fc" and not self.from_counters:
            return result
        is_pythons = self._are_pythons(operands)
        if is_pythons:
            self._as_in_python(function, result, operands)
        result = self._exact(result, operands, name)
        if is_pythons:
            self.from_counters.add(result.note)
        return result

    def _are_pythons(self, operands: Sequence[Traced]) -> bool:
        """Whether they are numbers that come from counters and literals alone."""
        if not self.from_counters:
            return False
        counted = [x.note in self.from_counters for x in operands]
        return any(counted) and all(
            not x.ndim and (is_counted or x.note in self._literals)
            for x, is_counted in zip(operands, counted, strict=True)
        )

    def _as_in_python(
        self, function: Callable[..., Token], result: Traced, operands: Sequence[Traced]
    ) -> None:
        """Leave to the token engine what Python's numbers do otherwise than numpy's."""
        last, name = operands[-1], function.__name__
        if result.dtype == bool and name in ("add", "invert"):
            self.refuse("it adds or inverts conditions on a whole number; use np.where")
        is_known = last.note in self._literals
        if name in ("divide", "floor_divide", "remainder") and not (is_known and last.value):
            assume(last.as_token() != 0.0)
        elif name in ("left_shift", "right_shift") and not is_known:
            assume(last.as_token() >= 0.0)
        elif name == "pow":
            assume(np.isfinite(result))

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Traced:
        rows, name = self._to_fold(ufunc, table)
        folded = self.add(operations.Reduce(name), ufunc.reduce(table.value, axis=1), rows)
        if name == "add" and table.dtype.kind in "fc":
            return self.lift(folded + 0.0)  # numpy's sum starts from +0, so it is never -0
        return self._exact(folded, [table] * table.shape[1], name)

    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Traced:
        rows, name = self._to_fold(ufunc, table)
        folded = self.add(operations.Accumulate(name), ufunc.accumulate(table.value, axis=1), rows)
        return self._exact(folded, [table] * table.shape[1], name)

    def _to_fold(self, ufunc: np.ufunc, table: Traced) -> tuple[Traced, str]:
        name = ufunc.__name__
        if name not in _FOLDS:
            self.refuse(f"folding an array with np.{name} does not compile")
        return self.lift(table != 0) if name.startswith("logical") else table, name

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        name = function.__name__
        with self._refusing_errors():
            value = function(*[each.value for each in operands], **settings)
        if name == "differentiated_as":
            return operands[0]
        if name == "fourier":
            return self._fourier(operands[0], value, inverse=bool(settings["inverse"]))
        if name == "to_whole":
            truncated = self.add(operations.Elementwise("trunc"), value, *operands)
            return self._exact(truncated, operands)
        if name not in _PRIMITIVES:
            self.refuse(f"{name} {self.fails}")
        operation = _PRIMITIVES[name](**settings)
        if name == "convolution":
            return self._sum_of_products(operation, value, operands)
        if name == "look_up":
            self._refuse_huge(operands)
        return self.add(operation, value, *operands)

    def _fourier(self, table: Traced, value: Token, *, inverse: bool) -> Token:
        if not (self._is_only_run and suits_butterflies(table)):
            return fourier(table, inverse=inverse)
        spectra = self.add(operations.Fourier(inverse), value, table)
        assume(np.all(np.isfinite(spectra[:, 0])))  # the sums. How infinities spread is numpy's.
        return spectra

    def _sum_of_products(
        self, operation: operations.Operation, value: Token, operands: Sequence[Traced]
    ) -> Traced:
        total = self.add(operation, value, *operands)
        if total.dtype == bool:  # the sum counts the products that are true
            return self.add(operations.Elementwise("not_equal"), value, total, self.constant(0.0))
        return self._exact(total, operands)

    def call(
        self,
        function: Callable[..., object],
        formula: Callable[..., object],
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        """numpy itself is asked too. So what it rejects, or types otherwise, does not compile."""
        found = super().call(function, formula, arguments, options)
        if function is np.take:  # whose formula also takes floats as indexes
            return found
        plain_options = {name: values_in(option) for name, option in options.items()}
        with self._refusing_errors():
            expected = function(*map(values_in, arguments), **plain_options)
        if isinstance(expected, np.ndarray | np.generic):
            result = cast("Token", found)
            if (result.shape, result.dtype) != (expected.shape, expected.dtype):
                self.refuse(f"np.{function.__name__}, on such operands, {self.fails}")
            if isinstance(found, Traced):  # with numpy's rounding, to compare with a call on tokens
                return Traced(self, np.asarray(expected)[()], found.note)
        return found

    @contextmanager
    def _refusing_errors(self) -> Iterator[None]:
        """A function that caught an error of its data would be recorded as always catching it."""
        try:
            yield
        except (ValueError, IndexError, ArithmeticError) as error:
            self.refuse(repr(error))

    def _exact(self, result: Traced, operands: Sequence[Traced], name: str = "") -> Traced:
        """A result that behaves as numpy's, also where that is a whole number.

        A whole number has no negative zero. One that outgrows the reals is left to the token engine.
        """
        if result.dtype.kind not in "iu":
            return result
        self._refuse_huge(operands)
        bounds = [
            1.0 if x.dtype == bool else self._bounds.get(x.note, self.whole_below) for x in operands
        ]
        whole = result
        if name not in ("add", "subtract"):  # which make a negative zero only of another
            whole = self.add(
                operations.Elementwise("add"), result.value, result, self.constant(0.0)
            )
        bound = _GROWTH[name](bounds) if name in _GROWTH else math.inf
        if bound >= self.whole_below:
            assume(np.all(abs(whole.as_token()) < self.whole_below))
        else:
            self._bounds[whole.note] = bound
        return whole

    def _refuse_huge(self, operands: Sequence[Traced]) -> None:
        for whole in {x.note: x.value for x in operands if x.dtype.kind in "iu"}.values():
            if np.any(abs(whole.astype(float)) >= self.whole_below):
                bits = math.log2(self.whole_below)
                self.refuse(f"it computes with whole numbers beyond 2**{bits:.0f}; use floats")


def _has_no_zero(numbers: Array) -> bool:
    return bool(np.count_nonzero(numbers) == numbers.size)


def _name_of(function: Callable[..., Token], value: Token, operands: Sequence[Traced]) -> str:
    """The entry in the tables of `ufuncs` that gives a function's values on such operands."""
    name = "power" if function is operator.pow else function.__name__
    if value.dtype.kind == "b":
        return _ON_TRUTH.get(name, name)
    if value.dtype.kind == "i":
        return _ON_WHOLE.get(name, name)
    if name == "power" and value.dtype.kind == "f":
        # For some shapes numpy takes the square root, which differs from C's power at -0 and -inf.
        base, exponent = operands
        probe = function(np.full(base.shape, -0.0)[()], np.full(exponent.shape, 0.5)[()])
        return "power_or_root" if np.signbit(probe).any() else name
    return name
