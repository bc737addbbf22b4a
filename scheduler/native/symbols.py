"""Stand-ins for tokens, which write what numpy is asked to do with them on a tape.

Each carries the value that it has in the period being recorded. So numpy itself works out every
shape and type, and raises what it would raise on the token engine.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Symbolic, Token, find_symbolic
from flowgraph.scheduler.native.functions import FUNCTIONS, REARRANGING
from flowgraph.scheduler.native.program import Op, Refusal, Type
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


class Tape:
    """The steps recorded so far. A step that repeats an earlier one is that one."""

    def __init__(self) -> None:
        self.steps: dict[Op, int] = {}
        self.refusal: str | None = None  # kept, in case a node's function swallows the exception
        self.closed = False

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = reason
        raise Refusal(reason)

    def add(self, name: str, value: Any, *operands: Symbol, setting: Hashable = None) -> Symbol:
        if self.closed:
            raise DataError(
                "it uses a value that it kept from an earlier firing, outside its state. Pass such "
                "values through `state`, or run with engine='tokens'."
            )
        value = np.asarray(value)[()]
        if value.dtype not in _EXACT:
            self.refuse(f"it computes in {value.dtype}, and only float64 and complex128 compile")
        op = Op(name, Type.of(value), tuple([each.step for each in operands]), setting)
        if len(self.steps) > MOST_STEPS:
            self.refuse(f"one period takes over {MOST_STEPS:,} steps")
        return Symbol(self, self.steps.setdefault(op, len(self.steps)), value)

    def lift(self, value: Any) -> Symbol:
        """A stand-in for anything that numpy would take as an array."""
        if isinstance(value, Symbol):
            if value.tape is not self:
                self.refuse("it keeps values between firings outside its state")
            return value
        if find_symbolic(value) is not None:
            if isinstance(value, np.ndarray):
                built: Symbol = self.gather(lambda x: np.reshape(x, value.shape), list(value.flat))
            else:
                built = self.gather(np.array, list(value))
            return built
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            self.refuse(f"it computes with a {type(value).__name__}")
        stored: Any = array.astype(Type.of(array).dtype)
        exact = array if array.dtype in _EXACT else stored
        return self.add("literal", exact, setting=stored.tobytes())

    def gather(self, arrange: Callable[[Any], Any], nest: Any) -> Any:
        """Record any function that only moves entries, by applying it to their numbers.

        Entries are numbered from 1 across the sources, so 0 stands for a zero that it fills in.
        """
        sources: list[Symbol] = []
        count = 1

        def number(item: Any) -> Any:
            nonlocal count
            if isinstance(item, list | tuple):
                return type(item)(map(number, item))
            source = self.lift(item)
            sources.append(source)
            count += source.size
            return np.arange(count - source.size, count).reshape(source.shape)

        arranged = arrange(number(nest))
        kind = np.result_type(*{source.dtype for source in sources})
        entries = np.concatenate([np.zeros(1, kind), *(np.ravel(each.value) for each in sources)])

        def record(numbers: Any) -> Symbol:
            numbers = np.asarray(numbers, np.int64)
            return self.add("gather", entries[numbers], *sources, setting=numbers.tobytes())

        if isinstance(arranged, list | tuple):
            return type(arranged)(map(record, arranged))
        return record(arranged)

    def ufunc(self, ufunc: np.ufunc, *inputs: Any) -> Symbol:
        operands = [self.lift(each) for each in inputs]
        name = ufunc.__name__
        exponent = inputs[-1] if name == "power" and isinstance(inputs[-1], int | float) else None
        if exponent == 2 or (exponent in range(3, 9) and operands[0].dtype.kind == "c"):
            return functools.reduce(operator.mul, operands[:1] * int(exponent or 0))
        value = ufunc(*[each.value for each in operands]) if ufunc.nout == 1 else None
        if name == "matmul":
            if max(each.ndim for each in operands) > 2 or np.asarray(value).dtype == bool:
                self.refuse("only products of numeric vectors and matrices compile")
            return self.add(name, value, *operands)
        if value is not None and value.dtype == bool:
            name = _ON_TRUTH.get(name, name)
        is_complex = any(each.dtype.kind == "c" for each in operands)
        if name not in (COMPLEX if is_complex else REAL):
            self.refuse(f"np.{name} does not compile" + " for complex numbers" * is_complex)
        return self.add(name, value, *operands)

    def reduce(self, ufunc: np.ufunc, source: Any, axis: Any, keepdims: bool) -> Symbol:
        symbol: Any = self.lift(source)
        value = ufunc.reduce(symbol.value, axis=axis, keepdims=keepdims)
        name = ufunc.__name__
        if name not in _REDUCTIONS or (symbol.dtype.kind == "c" and name not in COMPLEX):
            self.refuse(f"np.{name}.reduce does not compile here")
        if not symbol.size:
            return self.lift(value)
        axes = range(symbol.ndim) if axis is None else normalize_axis_tuple(axis, symbol.ndim)
        last = np.moveaxis(symbol, list(axes), list(range(-len(axes), 0)))
        table = np.reshape(last != 0 if name.startswith("logical") else last, (value.size, -1))
        reduced = self.add("reduce", np.ravel(value), self.lift(table), setting=name)
        return self.lift(np.reshape(reduced, value.shape))


class Symbol(NDArrayOperatorsMixin, Symbolic):
    """A token during recording."""

    __slots__ = ("step", "tape", "value")

    def __init__(self, tape: Tape, step: int, value: Any) -> None:
        self.tape, self.step, self.value = tape, step, value

    shape = property(lambda self: self.value.shape)
    ndim = property(lambda self: self.value.ndim)
    size = property(lambda self: self.value.size)
    dtype = property(lambda self: self.value.dtype)
    T = property(lambda self: self.tape.gather(np.transpose, self))
    real = property(lambda self: self.tape.add("real", self.value.real, self))
    imag = property(lambda self: self.tape.add("imag", self.value.imag, self))

    def apply(self, primitive: Callable[..., Token], *operands: Token, **settings: Any) -> Token:
        given = [self.tape.lift(each) for each in operands if each is not None]
        value = primitive(*[each.value for each in given], **settings)
        return self.tape.add(primitive.__name__, value, *given, setting=tuple(settings.items()))

    def assemble(self, nest: Any) -> Symbol:
        return self.tape.lift(nest)

    def as_token(self) -> Symbol:
        if self.dtype.kind in "fc":
            return self
        return Symbol(self.tape, self.step, self.value.astype(np.float64))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduce" and options.keys() <= {"axis", "keepdims"}:
            axis, keepdims = options.get("axis", 0), options.get("keepdims", False)
            return self.tape.reduce(ufunc, inputs[0], axis, keepdims)
        if "out" in options and isinstance(options["out"][0], Symbol) and not inputs[0].shape:
            del options["out"]  # `x += 1` on a scalar makes a new one, as it does in numpy
        if "out" in options:
            self.tape.refuse("it changes an array in place; write x = x + y, not x += y")
        if method != "__call__" or options:
            self.tape.refuse(f"np.{ufunc.__name__}.{method} does not compile with these options")
        return self.tape.ufunc(ufunc, *inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in REARRANGING and find_symbolic([arguments[1:], *options.values()]) is None:
            if options.keys() & {"out", "dtype", "order"} or not arguments:
                self.tape.refuse(f"np.{function.__name__} does not compile with these options")
            return self.tape.gather(lambda x: function(x, *arguments[1:], **options), arguments[0])
        if function is np.where and len(arguments) == 3:
            operands = [self.tape.lift(each) for each in arguments]
            return self.tape.add("where", np.where(*[each.value for each in operands]), *operands)
        if function not in FUNCTIONS:
            self.tape.refuse(f"np.{function.__name__} does not compile")
        lifted = [
            self.tape.lift(each) if find_symbolic(each) is not None else each for each in arguments
        ]
        return FUNCTIONS[function](*lifted, **options)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and not index:
            return self
        if find_symbolic(index) is not None:
            self.tape.refuse("it indexes by the data; use np.where")
        return self.tape.gather(operator.itemgetter(index), self)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Symbol]:
        yield from self.tape.gather(list, self)

    def __getattr__(self, name: str) -> Any:
        """Array methods, and the ufuncs that numpy looks for on the items of an object array."""
        function = getattr(np, {"flatten": "ravel"}.get(name, name), None)
        if name.startswith("_") or name in ("sort", "resize", "put") or not callable(function):
            raise AttributeError(f"a token has no attribute {name!r} in compiled code")
        if name in ("reshape", "transpose"):
            return lambda *a: function(self, *(a if len(a) < 2 else [a]))
        return lambda *arguments, **options: function(self, *arguments, **options)

    def __bool__(self) -> NoReturn:
        self.tape.refuse(
            "it branches on the data; write np.where(condition, a, b), np.minimum or np.maximum"
        )

    def __float__(self) -> NoReturn:
        self.tape.refuse(
            "it turns a token into a Python number; use numpy's functions rather than math's, and "
            "np.stack rather than assignment"
        )

    __int__ = __index__ = __complex__ = __float__

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        self.tape.refuse("it assigns into an array; build the result with np.stack or np.where")

    def __repr__(self) -> str:
        return f"<token of shape {self.shape}, being recorded>"
