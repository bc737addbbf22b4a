"""Arrays in generated code: small ones as scalars in registers, large ones as views of memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.code import Code, Complex, Index, Int, Real, Scalar, Truth
from flowgraph.scheduler.native.program import Type

SMALL = 16
"""An array of at most this many entries is unrolled."""


@dataclass(frozen=True)
class View:
    """Strided memory. The offset and the strides count doubles."""

    code: Code
    pointer: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    is_complex: bool

    @classmethod
    def packed(cls, code: Code, pointer: str, offset: int, kind: Type) -> View:
        width = 2 if kind.is_complex else 1
        strides = tuple(width * math.prod(kind.shape[k + 1 :]) for k in range(len(kind.shape)))
        return cls(code, pointer, offset, kind.shape, strides, kind.is_complex)

    def _addresses(self, index: Any) -> list[str]:
        place: Index = self.offset
        for each, stride in zip(
            index if isinstance(index, tuple) else (index,), self.strides, strict=True
        ):
            if stride:
                place = place + each * stride
        places = [place, place + 1] if self.is_complex else [place]
        emit = self.code.emit
        return [emit(f"getelementptr double, ptr {self.pointer}, i64 {each}") for each in places]

    def __getitem__(self, index: Any) -> Scalar:
        code = self.code
        parts = [Real(code, code.emit(f"load double, ptr {at}")) for at in self._addresses(index)]
        return Complex(*parts) if self.is_complex else parts[0]

    def __setitem__(self, index: Any, value: Scalar) -> None:
        parts = Complex.of(self.code, value).parts if self.is_complex else value.parts
        for part, address in zip(parts, self._addresses(index), strict=True):
            self.code.lines.append(f"store double {part}, ptr {address}")

    def offsets(self) -> Array:
        """The place of each entry."""
        grids = np.indices(self.shape, sparse=True)
        steps = (grid * stride for grid, stride in zip(grids, self.strides, strict=True))
        return np.asarray(sum(steps, np.full(self.shape, self.offset)))

    def at(self, offsets: Array) -> View | None:
        """The view with its entries at these places, if they are evenly spaced."""
        first = int(offsets.flat[0])
        strides = tuple(
            int(offsets.take(1, axis).flat[0]) - first if size > 1 else 0
            for axis, size in enumerate(offsets.shape)
        )
        view = replace(self, offset=first, shape=offsets.shape, strides=strides)
        return view if np.array_equal(view.offsets(), offsets) else None


Value: TypeAlias = Any
"""A `View`, or a numpy array of scalars. An array of at most SMALL entries is always the latter."""


class Arrays:
    """Elementwise steps and rearrangements, and the scratch memory that they need."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.scratch_doubles = 0
        self.tables: list[Array] = []  # literals and index tables, as doubles
        self._table_doubles = 0

    def scratch(self, kind: Type) -> View:
        view = View.packed(self.code, "%scratch", self.scratch_doubles, kind)
        self.scratch_doubles += kind.doubles
        return view

    def table(self, array: Array) -> View:
        """Fixed data that travels with the compiled code."""
        kind = Type.of(array)
        view = View.packed(self.code, "%tables", self._table_doubles, kind)
        self.tables.append(np.ravel(array).astype(kind.dtype).view(np.float64))
        self._table_doubles += kind.doubles
        return view

    def literal(self, array: Array) -> Value:
        if array.size > SMALL:
            return self.table(array)
        make = (lambda z: Complex.of(self.code, z)) if array.dtype.kind == "c" else self.code.real
        return unrolled(array.shape, lambda index: make(array[index]))

    def settle(self, view: View) -> Value:
        """Load a view into registers if it is small."""
        return view if math.prod(view.shape) > SMALL else unrolled(view.shape, view.__getitem__)

    def in_memory(self, value: Value) -> View:
        if isinstance(value, View):
            return value
        view = self.scratch(Type(value.shape, any(isinstance(x, Complex) for x in value.flat)))
        self.copy(value, view)
        return view

    @contextmanager
    def each(self, shape: Sequence[int]) -> Iterator[tuple[Index, ...]]:
        """Nested loops over a shape."""
        with ExitStack() as loops:
            yield tuple(0 if n == 1 else loops.enter_context(self.code.loop(0, n)) for n in shape)

    def copy(self, source: Value, target: View) -> None:
        if isinstance(source, View):
            with self.each(source.shape) as index:
                target[index] = source[index]
        else:
            for place in np.ndindex(source.shape):
                target[place] = source[place]

    def elementwise(self, function: Callable[..., Any], kind: Type, *operands: Value) -> Value:
        def entry(sources: list[Value], index: Any) -> Scalar:
            result = function(
                *[source[index] if source.shape else source[()] for source in sources]
            )
            return result.select(1.0, 0.0) if isinstance(result, Truth) else result

        if not kind.size:
            return np.empty(kind.shape, object)
        if kind.size <= SMALL:
            spread = [np.broadcast_to(x, kind.shape) if x.shape else x for x in operands]
            return unrolled(kind.shape, lambda index: entry(spread, index))
        views = [_broadcast(self.in_memory(x), kind.shape) if x.shape else x for x in operands]
        result = self.scratch(kind)
        with self.each(kind.shape) as index:
            result[index] = entry(views, index)
        return result

    def gather(self, numbers: Array, kind: Type, *sources: Value) -> Value:
        """Pick the entries of the sources by their ``numbers``, counted from 1; 0 is a zero."""
        starts = np.array([1, *itertools.accumulate(math.prod(x.shape) for x in sources)])
        starts[1:] += 1
        owners = np.searchsorted(starts, numbers, side="right") - 1
        within = numbers - starts[owners]

        def entry(index: Any) -> Scalar:
            value: Scalar = self.code.real(0.0)
            if owners[index] >= 0:
                source = sources[owners[index]]
                value = source[tuple(map(int, np.unravel_index(within[index], source.shape)))]
            return Complex.of(self.code, value) if kind.is_complex else value

        if kind.size <= SMALL:
            return unrolled(kind.shape, entry)
        first = sources[owners.flat[0]]
        if owners.min() == owners.max() >= 0 and isinstance(first, View):
            view = first.at(first.offsets().ravel()[within])
            if view is not None and view.is_complex == kind.is_complex:
                return view
        result = self.scratch(kind)
        for owner in np.unique(owners):
            mine = owners == owner
            if mine.sum() <= SMALL:
                for index in np.argwhere(mine).tolist():
                    result[tuple(index)] = entry(tuple(index))
            else:
                source = self.table(np.zeros(1)) if owner < 0 else self.in_memory(sources[owner])
                places = source.offsets().ravel()[np.where(mine & (owner >= 0), within, 0)]
                self._scatter(source, places, result, mine)
        return result

    def _scatter(self, source: View, places: Array, target: View, mask: Array) -> None:
        """Copy the entries under a mask: as a block if they form one, else through a table."""
        box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(mask))
        block = source.at(places[box]) if mask[box].all() else None
        destination = target.at(target.offsets()[box])
        if block is not None and destination is not None:
            self.copy(block, destination)
            return
        table = self.table(np.stack([places[mask], target.offsets()[mask]], 1).astype(float))
        flat_source, flat_target = (replace(x, offset=0, strides=(1,)) for x in (source, target))
        with self.code.loop(0, table.shape[0]) as k:
            here, there = (
                Int(self.code, self.code.emit(f"fptosi double {table[k, side]} to i64"))
                for side in (0, 1)
            )
            flat_target[there] = flat_source[here]


def unrolled(shape: tuple[int, ...], entry: Callable[[Any], Scalar]) -> Array:
    """An array of scalars in registers."""
    result = np.empty(shape, object)
    for index in np.ndindex(shape) if shape else [()]:
        result[index] = entry(index)
    return result


def _broadcast(view: View, shape: tuple[int, ...]) -> View:
    strides = [
        0 if size == 1 else step for size, step in zip(view.shape, view.strides, strict=True)
    ]
    return replace(view, shape=shape, strides=(*[0] * (len(shape) - len(strides)), *strides))
