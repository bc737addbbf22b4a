"""A copy of a user's function in which numpy notices stand-ins wherever they are.

numpy asks a stand-in what to do only if it is an operand. As an item of a list it ends up in an
array of objects, and as an index it is asked for a Python number. So the copy sees a numpy whose
functions look into lists, and arrays that take stand-ins as indexes. The original is not touched.
"""

from __future__ import annotations

import enum
import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from flowgraph.model.symbolic.formulas.operands import operand
from flowgraph.model.symbolic.numpy_functions import FUNCTIONS, REARRANGING
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token, find_symbolic
from flowgraph.scheduler.native.reach.provenance import (
    contents_of,
    is_flowgraphs,
    is_users,
    names_in,
    users_code_in,
)

_Value = TypeVar("_Value")


class _Table(np.ndarray):
    """An array that a stand-in can index."""

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        symbolic = find_symbolic(index)
        if isinstance(symbolic, Traced):
            return symbolic.tracer.lift(self)[index]
        return super().__getitem__(cast("int", index))

    def take(self, *arguments: object, **options: object) -> object:  # type: ignore[override]
        return _looking_into_lists(np.take)(np.asarray(self), *arguments, **options)


class _Numbers(list[complex]):
    """A list of numbers that a stand-in can index."""

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        return _looked_up(list(self), index)


class _FixedNumbers(tuple[complex, ...]):
    """A tuple of numbers that a stand-in can index."""

    __slots__ = ()

    def __getitem__(self, index: object) -> object:  # type: ignore[override]
        return _looked_up(tuple(self), index)


def _looked_up(numbers: Sequence[complex], index: object) -> object:
    if isinstance(index, Traced) and index.dtype.kind == "i" and not index.ndim:
        return index.tracer.lift(np.array(numbers))[index]
    return numbers[cast("int", index)]


def _as_table(value: object) -> object:
    is_numbers = type(value) is np.ndarray and value.ndim and value.dtype.kind in "biufc"
    return cast("Array", value).view(_Table) if is_numbers else value


def _looking_into_lists(function: Callable[..., Token]) -> Callable[..., object]:
    def call(*arguments: object, **options: object) -> object:
        symbolic = find_symbolic([*arguments, *options.values()])
        if symbolic is None:
            return _as_table(function(*arguments, **options))
        return symbolic.__array_function__(function, (), arguments, options)

    return call


def _assembling(function: Callable[..., Array]) -> Callable[..., object]:
    """``np.array`` and its like."""

    def call(items: ArrayLike, dtype: DTypeLike | None = None, **options: object) -> object:
        if find_symbolic(items) is None or options.keys() - {"copy"}:
            return _as_table(function(items, dtype, **options))
        return operand(items) if dtype is None else operand(items).astype(dtype)

    return call


def _full(shape: tuple[int, ...], fill_value: ArrayLike, dtype: DTypeLike | None = None) -> Token:
    value = operand(fill_value)
    return np.broadcast_to(value if dtype is None else value.astype(dtype), shape).copy()


_MAKERS = (np.arange, np.eye, np.linspace, np.ones, np.zeros)
_SUBSTITUTES: dict[object, object] = {
    **{
        function: _looking_into_lists(cast("Callable[..., Token]", function))
        for function in (*FUNCTIONS, *REARRANGING, np.where, *_MAKERS)
    },
    **{function: _assembling(function) for function in (np.array, np.asarray, np.asanyarray)},
    np.full: _full,
}
_SUBSTITUTES_BY_ID = {id(function): substitute for function, substitute in _SUBSTITUTES.items()}


class _Module:
    """A module whose members are rebound as they are asked for."""

    def __init__(self, module: ModuleType, rebind: Callable[[object], object]) -> None:
        self._module, self._rebind = module, rebind

    def __getattr__(self, name: str) -> object:
        return self._rebind(getattr(self._module, name))


def rebound(function: _Value, attributes: Collection[str]) -> _Value:
    """The copy of a function, whose code and that of its helpers names these attributes."""
    return cast("_Value", _Rebinder(attributes).rebind(function))


class _Rebinder:
    def __init__(self, attributes: Collection[str]) -> None:
        self.attributes = attributes
        self.copies: dict[int, tuple[object, object]] = {}  # each with its original, to keep its id

    def rebind(self, value: object) -> object:
        if id(value) in _SUBSTITUTES_BY_ID:
            return _SUBSTITUTES_BY_ID[id(value)]
        if id(value) not in self.copies:
            self.copies[id(value)] = value, value  # what refers to itself finds this meanwhile
            self.copies[id(value)] = value, self._copy(value)
        return self.copies[id(value)][1]

    def _copy(self, value: object) -> object:
        if isinstance(value, ModuleType):
            is_wanted = value in (np, np.linalg, np.fft) or is_users(value)
            return _Module(value, self.rebind) if is_wanted else value
        if isinstance(value, FunctionType):
            is_adapter = is_flowgraphs(value) and bool(users_code_in(value))
            return self._function(value) if is_users(value) or is_adapter else value
        if isinstance(value, MethodType):
            function = cast("Callable[..., object]", self.rebind(value.__func__))
            return MethodType(function, self.rebind(value.__self__))
        if isinstance(value, functools.partial):
            inner = cast("Callable[..., object]", self.rebind(value.func))
            keywords = {name: self.rebind(x) for name, x in value.keywords.items()}
            return functools.partial(inner, *map(self.rebind, value.args), **keywords)
        return self._data(value)

    def _data(self, value: object) -> object:
        if type(value) is dict:
            return {key: self.rebind(item) for key, item in value.items()}
        if type(value) is list or type(value) is tuple:
            if value and all(isinstance(item, int | float) for item in value):
                return (_Numbers if type(value) is list else _FixedNumbers)(value)
            return type(value)(map(self.rebind, value))
        if isinstance(value, SimpleNamespace):
            return self._object(value, SimpleNamespace())
        if is_users(value) and _is_copyable(value):
            return self._object(value, object.__new__(type(value)))
        return _as_table(value)

    def _function(self, function: FunctionType) -> FunctionType:
        variables = dict(function.__globals__)
        cells = [CellType() for _ in function.__closure__ or ()]
        copy = FunctionType(function.__code__, variables, function.__name__, None, tuple(cells))
        self.copies[id(function)] = function, copy
        for name in names_in(function.__code__).globals & variables.keys():
            variables[name] = self.rebind(variables[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            for value in contents_of(original):
                cell.cell_contents = self.rebind(value)
        copy.__defaults__ = tuple(map(self.rebind, function.__defaults__ or ()))
        copy.__kwdefaults__ = {
            n: self.rebind(x) for n, x in (function.__kwdefaults__ or {}).items()
        }
        vars(copy).update(vars(function))
        return copy

    def _object(self, original: object, copy: object) -> object:
        """Fill in a shallow copy. What it names of its class becomes an attribute of its own."""
        self.copies[id(original)] = original, copy
        vars(copy).update(vars(original))
        for name in self.attributes:
            member = inspect.getattr_static(original, name, None)
            if name in vars(original) or isinstance(member, np.ndarray):
                vars(copy)[name] = self.rebind(member)
            elif isinstance(member, FunctionType | staticmethod):
                vars(copy)[name] = self.rebind(getattr(original, name))
        return copy


def _is_copyable(value: object) -> bool:
    """Whether an object is no more than its attributes, and a copy of it frees nothing."""
    has_only_a_dictionary = all(
        base.__module__ != "builtins" and not vars(base).get("__slots__")
        for base in type(value).__mro__[:-1]
    )
    is_special = isinstance(value, type | enum.Enum | np.ndarray) or hasattr(value, "__del__")
    return has_only_a_dictionary and hasattr(value, "__dict__") and not is_special
