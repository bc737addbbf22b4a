"""Stand-ins for tokens, which hand what numpy is asked to do with them to a tracer.

Each carries a value, so numpy itself works out every shape and type. One tracer records programs
for the native engine, and another carries derivatives along.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, TypeGuard, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from flowgraph.model.symbolic import kernels
from flowgraph.model.symbolic.formulas import entrywise, indexing, products
from flowgraph.model.symbolic.formulas.operands import Axes, along, as_rows, operand
from flowgraph.model.symbolic.numpy_functions import FUNCTIONS, PRODUCTS, REARRANGING, accepts
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Symbolic, Token, find_symbolic, map_state, symbolics

TRACED_TYPES = frozenset(map(np.dtype, (bool, np.int64, np.float64, np.complex128)))
"""The types that stand-ins compute in. Narrower ones can only be moved, or widened."""

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)
_DEPTH = operator.attrgetter("depth")


class Tracer(ABC):
    """What the operations on stand-ins mean."""

    depth = 0
    """The values of a deeper tracer's stand-ins may be stand-ins of a shallower one."""

    fails: str
    """How a refusal ends, after the name of an operation."""

    refusal: str | None = None  # kept, in case a node's function swallows the exception

    has_objects = False
    """Whether the firing has put stand-ins into an array of objects."""

    keeps_whole = False
    """Whether a whole number stays one in a node's state, as it does on the token engine."""

    is_unbounded = False
    """Whether what it records will be computed in integers of any length, rather than in floats."""

    def begin_firing(self) -> None:
        self.has_objects = False

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = reason
        raise Refusal(reason)

    @abstractmethod
    def constant(self, value: object) -> Traced:
        """A stand-in for a value that is not one of this tracer's."""

    @abstractmethod
    def pick(self, sources: list[Traced], numberings: list[Array]) -> list[Traced]:
        """Pick entries by number. They count from 1 across the sources, and 0 is a zero."""

    @abstractmethod
    def operate(self, function: Callable[..., Token], *operands: Traced) -> Token:
        """A ufunc, ``np.where``, ``np.real``, ``np.imag`` or ``operator.pow``."""

    @abstractmethod
    def reduce(self, ufunc: np.ufunc, table: Traced) -> Token:
        """Fold each row of a table that is not empty."""

    @abstractmethod
    def accumulate(self, ufunc: np.ufunc, table: Traced) -> Token:
        """Fold each row of a table that is not empty, and keep every partial result."""

    @abstractmethod
    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        """One of the primitives."""

    def call(
        self,
        function: Callable[..., object],
        formula: Callable[..., object],
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> object:
        """One of numpy's functions, by its formula."""
        try:
            return formula(*arguments, **options)
        except Refusal as refusal:
            self.refuse(str(refusal))

    def truth(self, condition: Traced) -> bool:
        """``bool(condition)``."""
        self.refuse(
            "it branches on the data; write np.where(condition, a, b), np.minimum or np.maximum"
        )

    def lift(self, value: object) -> Traced:
        """A stand-in for anything that numpy would take as an array."""
        if isinstance(value, Traced):
            return value if value.tracer is self else self.constant(value)
        if not isinstance(value, np.ndarray | list | tuple) or find_symbolic(value) is None:
            return self.constant(value)
        if isinstance(value, np.ndarray):
            return self.gather(lambda x: np.reshape(x, value.shape), list(value.flat))
        return self.gather(np.array, list(value))

    def gather(self, arrange: Callable[..., object], nest: object) -> Traced:
        """Trace any function that only moves entries, by applying it to their numbers."""
        return self.gather_each(lambda numbers: [arrange(numbers)], nest)[0]

    def gather_each(self, arrange: Callable[..., Iterable[object]], nest: object) -> list[Traced]:
        """`gather`, for a function that gives several arrays."""
        sources: list[Traced] = []
        count = 1

        def number(item: object) -> object:
            nonlocal count
            if isinstance(item, list | tuple):
                return type(item)(map(number, item))
            source = self.lift(item)
            sources.append(source)
            count += source.size
            return np.arange(count - source.size, count).reshape(source.shape)

        return self.pick(sources, [np.asarray(x, np.int64) for x in arrange(number(nest))])


def values_in(nest: object) -> object:
    """Nested lists, tuples or object arrays, with each stand-in replaced by its value."""
    if isinstance(nest, Traced):
        return nest.value
    if find_symbolic(nest) is None:
        return nest
    if isinstance(nest, list | tuple):
        return map_state(values_in, nest) if isinstance(nest, tuple) else list(map(values_in, nest))
    return _tracer(nest).lift(nest).value


def _tracer(nest: object) -> Tracer:
    """The deepest tracer among the stand-ins in a nest."""
    return max([cast("Traced", each).tracer for each in symbolics(nest)], key=_DEPTH)


def _operate(function: Callable[..., Token], *operands: object) -> Token:
    tracer = _sole_tracer(operands)
    if tracer is None:
        tracer = _tracer(operands)
        if any(isinstance(x, Traced) and x.dtype not in TRACED_TYPES for x in operands):
            operands = _with_typed_numbers(function, operands)
        operands = tuple(map(tracer.lift, operands))
    result = tracer.operate(function, *cast("tuple[Traced, ...]", operands))
    if tracer.has_objects and result.dtype.kind == "c" and not result.ndim:
        # It may land in that array, whose .real is then itself and whose .imag is zero, unseen.
        tracer.refuse("it computes complex numbers with a new numpy array of tokens; use np.stack")
    return result


def _sole_tracer(operands: Sequence[object]) -> Tracer | None:
    """The tracer, in the usual case that all are its stand-ins, and of types that it computes in."""
    tracer = None
    for each in operands:
        if type(each) is not Traced or each.value.dtype not in TRACED_TYPES:
            return None
        if tracer is not None and each.tracer is not tracer:
            return None
        tracer = each.tracer
    return tracer


def _arithmetic(ufunc: np.ufunc, general: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """An operator that spares two stand-ins the way through numpy's dispatch."""
    return lambda a, b: _operate(ufunc, a, b) if type(b) is Traced else general(a, b)


def _with_typed_numbers(
    function: Callable[..., Token], operands: Sequence[object]
) -> tuple[object, ...]:
    """Python's numbers give way to a narrow type beside them, which they could not once lifted."""
    probes = (x if _is_python_number(x) else np.ones(1, operand(x).dtype) for x in operands)
    kind = function(*probes).dtype
    if kind.kind == "b":  # a comparison, which is made in the type of its array
        kind = np.result_type(
            *(x if _is_python_number(x) else operand(x).dtype for x in operands), 0.0
        )
    return tuple(np.asarray(x, kind) if _is_python_number(x) else x for x in operands)


def _is_python_number(value: object) -> TypeGuard[complex]:
    return type(value) in (int, float, complex)


def _call_ufunc(ufunc: np.ufunc, *inputs: object) -> Token | tuple[Token, Token]:
    if ufunc is np.divmod:
        return _operate(np.floor_divide, *inputs), _operate(np.remainder, *inputs)
    if ufunc.signature is None and ufunc.nout == 1:
        return _operate(ufunc, *inputs)
    tracer = _tracer(inputs)
    if ufunc.nout > 1:
        tracer.refuse(f"np.{ufunc.__name__} {tracer.fails}")
    left, right = map(tracer.lift, inputs)
    if ufunc in PRODUCTS:
        return PRODUCTS[ufunc](left, right)
    if ufunc is np.matmul and max(left.ndim, right.ndim) > 2:
        return products.stacked_matmul(left, right)
    return tracer.operate(ufunc, left, right)


def _power(base: Traced, exponent: object) -> Token:
    """``base ** exponent``, with the shortcuts that numpy's operator takes for arrays."""
    if _is_python_number(exponent) and base.dtype.kind in "fc":
        if exponent == 2 and (base.ndim or base.dtype.kind == "f"):
            return _operate(np.square, base)
        if base.ndim and exponent in (0.5, -1):
            return _operate(np.sqrt if exponent == 0.5 else np.reciprocal, base)
    return _operate(operator.pow, base, exponent)


def _rearranged(rearrange: Callable[[object], object], nest: object) -> Token | Sequence[Token]:
    """Trace one of `REARRANGING`. Some, such as ``np.split``, give a list or a tuple."""
    container: type[list[Token] | tuple[Token, ...]] | None = None

    def parts(numbers: object) -> Iterable[object]:
        nonlocal container
        arranged = rearrange(numbers)
        if not isinstance(arranged, list | tuple):
            return [arranged]
        container = type(arranged)
        return arranged

    picked = _tracer(nest).gather_each(parts, nest)
    return picked[0] if container is None else container(picked)


def _reduce(ufunc: np.ufunc, source: Traced, axis: Axes = 0, keepdims: bool = False) -> Token:
    """Any reduction, as one over the rows of a table."""
    outline = ufunc.reduce(np.zeros(source.shape, source.dtype), axis=axis, keepdims=keepdims)
    if not source.size:
        unit: Token = outline
        return unit
    table = source.tracer.gather(lambda x: as_rows(x, axis if source.ndim else None), source)
    return np.reshape(source.tracer.reduce(ufunc, table), outline.shape)


def _accumulate(ufunc: np.ufunc, source: Traced, axis: int = 0) -> Token:
    """Any accumulation, as one along the rows of a table."""
    outline = ufunc.accumulate(np.zeros(source.shape, source.dtype), axis=axis)
    tracer = source.tracer
    if not source.size:
        return outline
    return along(axis, lambda rows: tracer.accumulate(ufunc, tracer.lift(rows)), source)


class Traced(NDArrayOperatorsMixin, Symbolic):  # type: ignore[misc]
    """A token under a tracer, which keeps what it knows of it in ``note``."""

    __slots__ = ("note", "tracer", "value")

    def __init__(self, tracer: Tracer, value: Token, note: Any) -> None:
        self.tracer, self.value, self.note = tracer, value, note

    # A function that asks `isinstance(x, float)` must take the branch that it takes for a token.
    __class__ = property(operator.attrgetter("value.__class__"))
    shape = property(operator.attrgetter("value.shape"))
    ndim = property(operator.attrgetter("value.ndim"))
    size = property(operator.attrgetter("value.size"))
    dtype = property(operator.attrgetter("value.dtype"))
    T = property(lambda self: self.tracer.gather(np.transpose, self))
    mT = property(lambda self: np.swapaxes(self, -1, -2))
    real = property(lambda self: _operate(np.real, self) if self.dtype.kind == "c" else self)
    imag = property(lambda self: _operate(np.imag, self))

    __add__ = _arithmetic(np.add, NDArrayOperatorsMixin.__add__)
    __sub__ = _arithmetic(np.subtract, NDArrayOperatorsMixin.__sub__)
    __mul__ = _arithmetic(np.multiply, NDArrayOperatorsMixin.__mul__)

    def apply(self, primitive: Callable[..., Token], *operands: Token, **settings: object) -> Token:
        tracer = _tracer(operands)
        given = (tracer.lift(each) for each in operands if each is not None)
        return tracer.primitive(primitive, *given, **settings)

    def assemble(self, nest: object) -> Traced:
        return self if nest is self else _tracer(nest).lift(nest)

    def as_token(self) -> Traced:
        dtype = self.dtype
        if dtype is _REAL or dtype is _COMPLEX:
            return self
        return self._widened(_COMPLEX if dtype.kind == "c" else _REAL)

    @property
    def is_unbounded(self) -> bool:
        return self.tracer.is_unbounded

    def as_leaf(self) -> Traced:
        is_count = self.tracer.keeps_whole and self.dtype == np.int64 and not self.ndim
        return self if is_count else self.as_token()

    def _widened(self, dtype: np.dtype[np.generic]) -> Traced:
        """The same numbers, in a type that holds them all."""
        if dtype == self.dtype:
            return self
        return type(self)(self.tracer, self.value.astype(dtype), self.note)

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> Token:  # type: ignore[override]
        wanted, is_complex = np.dtype(dtype), self.dtype.kind == "c"
        if wanted == self.dtype and wanted.kind != "i":
            return self
        if wanted.kind == "b":
            return _operate(np.not_equal, self, 0)
        if wanted not in TRACED_TYPES or (is_complex and wanted.kind != "c"):
            self.tracer.refuse(f"a conversion from {self.dtype} to {wanted} {self.tracer.fails}")
        if wanted.kind == "i":
            return kernels.to_whole(self)
        if wanted.kind == "c" and not is_complex:
            return kernels.from_parts(self.as_token(), np.zeros(()))
        return self._widened(wanted)

    def clip(self, min: ArrayLike | None = None, max: ArrayLike | None = None) -> Token:  # type: ignore[override]
        return entrywise.clip(self, min, max)

    def __pow__(self, exponent: object) -> Token:  # type: ignore[override]
        return _power(self, exponent)

    def __round__(self, decimals: int | None = None) -> Token:
        return self.__float__() if decimals is None else entrywise.rounded(self, decimals)

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Array:  # type: ignore[override]
        """The entries as objects, which numpy treats as it does floats only if they are real."""
        if self.dtype.kind == "i":
            self.__index__()  # numpy asks for an array when it cannot have an index
        if self.dtype.kind != "f" or dtype not in (None, object):
            self.tracer.refuse("it makes a new numpy array of tokens; use np.stack")
        self.tracer.has_objects = True
        entries = np.empty(self.size, object)
        for k, entry in enumerate(self.tracer.gather_each(np.ravel, self) if self.ndim else [self]):
            entries[k] = entry
        return entries.reshape(self.shape)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if method == "reduce" and options.keys() <= {"axis", "keepdims"}:
            return _reduce(ufunc, self, **options)
        if method == "accumulate" and options.keys() <= {"axis"}:
            return _accumulate(ufunc, self, **options)
        if (
            "out" in options
            and isinstance(options["out"][0], Traced)
            and not options["out"][0].ndim
        ):
            del options["out"]  # `x += 1` on a scalar makes a new one, as it does in numpy
        if "out" in options:
            self.tracer.refuse("it changes an array in place; write x = x + y, not x += y")
        if method != "__call__" or options:
            self.tracer.refuse(f"np.{ufunc.__name__}, called in this way, {self.tracer.fails}")
        return _call_ufunc(ufunc, *inputs)

    def __array_function__(
        self,
        function: Callable[..., Token],
        types: object,
        arguments: Iterable[object],
        options: Mapping[str, object],
    ) -> object:
        arguments = tuple(arguments)
        tracer = _tracer([arguments, *options.values()])
        title = f"{function.__module__}.{function.__name__}"
        if function in REARRANGING and find_symbolic([arguments[1:], *options.values()]) is None:
            if options.keys() & {"out", "dtype"} or options.get("order", "C") not in ("C", "F"):
                tracer.refuse(f"{title}, with these options, {tracer.fails}")
            return _rearranged(lambda x: function(x, *arguments[1:], **options), arguments[0])
        if function is np.where and len(arguments) == 3:
            return _operate(function, *arguments)
        formula = indexing.take_by_data if function is np.take else FUNCTIONS.get(function)
        if formula is None:
            tracer.refuse(f"{title} {tracer.fails}")
        if not accepts(formula, len(arguments), tuple(options)):
            tracer.refuse(f"{title}, with these options, {tracer.fails}")
        return tracer.call(function, formula, arguments, options)

    def __getitem__(self, index: object) -> Token:
        if isinstance(index, tuple) and not index:
            return self
        if find_symbolic(index) is None:
            return self.tracer.gather(operator.itemgetter(index), self)
        try:
            return indexing.subscript(self, index)
        except Refusal as refusal:
            self.tracer.refuse(str(refusal))

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Traced]:
        return iter(self.tracer.gather_each(list, self))

    def __getattr__(self, name: str) -> Callable[..., object]:
        """Array methods, and the ufuncs that numpy looks for on the items of an object array."""
        function = (
            None if name.startswith("_") else vars(np).get({"flatten": "ravel"}.get(name, name))
        )
        if name in ("sort", "resize", "put") or not callable(function):
            raise AttributeError(f"the attribute {name!r} of a token {self.tracer.fails}")
        if name in ("reshape", "transpose"):
            return lambda *a, **options: function(self, *(a if len(a) < 2 else [a]), **options)
        return lambda *arguments, **options: function(self, *arguments, **options)

    def __bool__(self) -> bool:
        return self.tracer.truth(self)

    def __float__(self) -> NoReturn:
        self.tracer.refuse(
            "it turns a token into a Python number; use numpy's functions rather than math's, and "
            "np.stack rather than assignment"
        )

    __complex__ = __float__

    def __index__(self) -> NoReturn:
        self.tracer.refuse(
            "it turns a token into a Python number; to index by the data, write "
            "table[x.astype(int)] with a numpy array that is made outside the function"
        )

    __int__ = __index__

    def __setitem__(self, index: object, value: object) -> NoReturn:
        self.tracer.refuse("it assigns into an array; build the result with np.stack or np.where")

    def __repr__(self) -> str:
        return f"<a stand-in for a token of shape {self.shape}>"
