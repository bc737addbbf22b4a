"""Stand-ins that compute without rounding, so that a node's result can be rounded just once.

The ``note`` of each holds its entries as fractions, and its ``value`` the nearest floats. Where the
value is exact as it is, the note is None.
"""

from __future__ import annotations

import contextlib
import inspect
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from flowgraph.model import primitives
from flowgraph.model.symbolic import kernels, rationals
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced, Tracer, values_in
from flowgraph.model.tokens import Array, Token, map_state

_ON_FRACTIONS = {
    *map(inspect.unwrap, (kernels.convolution, kernels.differentiated_as, primitives.substitute)),
    np.correlate,
    np.einsum,
    np.tensordot,
}
"""These take object arrays as they are, and only add, multiply and divide."""


def entries_of(token: Token) -> Array:
    """The exact entries of a stand-in or of a plain token, as floats or fractions."""
    if type(token) is Exact:
        return np.asarray(token.value if token.note is None else token.note)
    return np.asarray(token)


class ExactArithmetic(Tracer):
    """Whatever has a rational result is exact. The rest, such as a sine, is computed in float64."""

    fails = "is not exact"

    used_floats = False
    """Whether the function took floats out of its stand-ins, and so may have lost bits with them."""

    gave_indexes = False
    """Whether it took whole numbers out, with which numpy picks plain floats from a table."""

    def constant(self, value: object) -> Exact:
        array = np.asarray(value)
        if array.dtype == object:  # fractions, or integers beyond 64 bits
            return self._of(array, np.dtype(float))
        return Exact(self, array[()], None)

    def _of(self, entries: object, dtype: np.dtype[np.generic]) -> Exact:
        exact = np.asarray(entries, object)
        return Exact(self, exact.astype(dtype)[()], exact if dtype.kind == "f" else None)

    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        values = np.concatenate([[False], *(np.ravel(source.value) for source in sources)])
        if values.dtype != float or all(source.note is None for source in sources):
            return [Exact(self, values[numbers], None) for numbers in numberings]
        exact = np.concatenate([[0], *(entries_of(source).ravel() for source in sources)])
        return [Exact(self, values[k], np.asarray(exact[k], object)) for k in numberings]

    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        rounded = function(*(operand.value for operand in operands))
        if not _is_real(rounded, *operands):
            return self.constant(rounded)
        entries = [entries_of(operand) for operand in operands]
        if function in rationals.RULES:
            return self._of(rationals.entrywise(function, len(entries))(*entries), rounded.dtype)
        if function is np.matmul:
            return self._of(rationals.matmul(*entries), rounded.dtype)
        if function is np.where:
            return self._of(np.where(*entries), rounded.dtype)
        return self.constant(rounded)

    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        return self._fold(ufunc, table, "reduce")

    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Token:
        return self._fold(ufunc, table, "accumulate")

    def _fold(self, ufunc: np.ufunc, table: Traced, method: str) -> Token:
        rounded = getattr(ufunc, method)(table.value, axis=1)
        if ufunc not in rationals.RULES or not _is_real(rounded, table):
            return self.constant(rounded)
        fold = getattr(rationals.entrywise(ufunc, 2), method)
        return self._of(fold(entries_of(table).astype(object), axis=1), rounded.dtype)

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        rounded = function(*(operand.value for operand in operands), **settings)
        if function is inspect.unwrap(kernels.assume) and not rounded:
            self.refuse("its formula does not cover this case")
        if not _is_real(rounded, *operands):
            return self.constant(rounded)
        first = entries_of(operands[0])
        if function is inspect.unwrap(primitives.look_up):
            return self._of(function(first, operands[1].value, **settings), rounded.dtype)
        if function is inspect.unwrap(kernels.to_whole):
            return self.constant(function(self.lift(np.trunc(operands[0])).value))
        if (
            function is inspect.unwrap(kernels.sorting_order)
            and not np.isnan(operands[0].value).any()
        ):
            return self.constant(function(first))
        return self.on_fractions(function, operands, settings, rounded)

    def on_fractions(
        self,
        function: Callable[..., Token],
        arguments: Iterable[object],
        options: Mapping[str, object],
        rounded: Token,
    ) -> Token:
        """Call a function on fractions if it takes them. Otherwise its ``rounded`` result stands."""
        if function not in _ON_FRACTIONS or rounded.dtype != float:
            return self.constant(rounded)
        exact = [
            x if isinstance(x, str | int) else rationals.fractions(entries_of(self.lift(x)))
            for x in arguments
        ]
        try:
            return self._of(function(*exact, **options), rounded.dtype)
        except ZeroDivisionError:
            return self.constant(rounded)

    def truth(self, condition: Traced) -> bool:
        return bool(entries_of(condition))


def _is_real(result: Token, *operands: Traced) -> bool:
    """Whether an operation works on float64. Integers are exact anyhow, and other types round."""
    types = {each.dtype for each in (result, *operands)}
    return {dtype for dtype in types if dtype.kind not in "biu"} == {np.dtype(float)}


class Exact(Traced):
    """A stand-in whose value is known, so it gives Python a number where other stand-ins refuse."""

    __slots__ = ()
    tracer: ExactArithmetic

    def _number(self) -> rationals.Number:
        return cast("rationals.Number", entries_of(self).item())

    def __int__(self) -> int:  # type: ignore[override]
        return int(self._number())

    def __index__(self) -> int:  # type: ignore[override]
        self.tracer.gave_indexes = True
        return operator.index(self.value)

    def __floor__(self) -> int:
        return math.floor(self._number())

    def __ceil__(self) -> int:
        return math.ceil(self._number())

    __trunc__ = __int__

    def __round__(self, decimals: int | None = None) -> Token | int:  # type: ignore[override]
        return round(self._number()) if decimals is None else super().__round__(decimals)

    def __float__(self) -> float:  # type: ignore[override]
        self.tracer.used_floats = True
        return float(self.value)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:  # type: ignore[override]
        if self.dtype != float:
            self.tracer.gave_indexes = True
            return np.array(self.value, dtype)
        if dtype in (None, object):
            return super().__array__()
        self.tracer.used_floats = True
        return np.array(self.value, dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        """Arithmetic on real scalars, which is most of it, takes a shortcut past the arrays."""
        if method == "__call__" and not options and ufunc in rationals.RULES:
            numbers = [number for number in map(_real_scalar, inputs) if number is not None]
            if len(numbers) == len(inputs):
                result = cast("rationals.Number", rationals.exactly(ufunc, *numbers))
                if type(result) is bool:
                    return self.tracer.constant(result)
                return Exact(
                    self.tracer, cast("Token", np.float64(result)), np.array(result, object)
                )
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __array_function__(
        self,
        function: Callable[..., Token],
        types: object,
        arguments: Iterable[object],
        options: Mapping[str, object],
    ) -> object:
        """What has no formula is computed by numpy itself."""
        earlier = self.tracer.refusal
        try:
            return super().__array_function__(function, types, arguments, options)
        except Refusal:
            self.tracer.refusal = earlier
        if "out" in options:
            self.tracer.refuse("it changes an array in place")
        plain = {name: values_in(option) for name, option in options.items()}
        rounded = function(*map(_read_only_values, arguments), **plain)
        if function in _ON_FRACTIONS:
            return self.tracer.on_fractions(function, arguments, options, rounded)
        self.tracer.used_floats = True
        return rounded

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __repr__(self) -> str:
        return str(self.value)


def _real_scalar(operand: object) -> rationals.Number | None:
    if type(operand) is Exact:
        is_real = not operand.value.ndim and operand.value.dtype == float
        return cast("rationals.Number", entries_of(operand).item()) if is_real else None
    return float(operand) if type(operand) is float or type(operand) is np.float64 else None


def _read_only_values(argument: object) -> object:
    """A function that would write into a stand-in must fail, since the fractions would not follow."""
    if isinstance(argument, Traced) and argument.ndim:
        return np.broadcast_to(argument.value, argument.shape)
    return values_in(argument)


class ExactCalls:
    """Calls one function of a node on exact numbers, in the first of three ways that it takes.

    Stand-ins for whole arrays take most of numpy. Object arrays of stand-ins for single entries
    also take assignment. What takes neither gets plain floats.
    """

    def __init__(self, body: Callable[..., object]) -> None:
        self.body, self.tracer = body, ExactArithmetic()
        self._ways: list[Callable[[Token], Token]] = [self.tracer.constant, self._entry_by_entry]

    def __call__(self, *arguments: object) -> object:
        while self._ways:
            self.tracer.refusal = None
            # The fault may be the function's own. Then it shows on plain floats, in its own words.
            with contextlib.suppress(Exception):
                result = self.body(*map_state(self._stand_in, arguments))
                if self.tracer.refusal is None:
                    return result
            del self._ways[0]
        self.tracer.used_floats = True
        return self.body(*arguments)

    def _stand_in(self, leaf: object) -> object:
        is_token = isinstance(leaf, np.ndarray | np.float64) and leaf.dtype == float
        return self._ways[0](cast("Token", leaf)) if is_token else leaf

    def _entry_by_entry(self, token: Token) -> Token:
        stand_in = self.tracer.constant(token)
        if not token.ndim:
            return stand_in
        entries = np.asarray(stand_in)
        entries.flags.writeable = False
        return entries
