"""Arrays in generated code: scalars in registers for small work, and views of memory for loops."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly import lanes, memory
from flowgraph.scheduler.native.assembly.code import Code, Complex, Index, Int, Scalar, Truth
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.assembly.storage import CACHE_LINE
from flowgraph.scheduler.native.program import Type

SMALL = 100
"""A step that gives at most this many entries is unrolled, unless it works on memory in bulk."""

FEW = 16
"""So few entries are always unrolled."""

_MOST_AT_ONCE = 16
"""The lines of memory that a processor can be waiting for."""

_MOST_SAMPLES = 8  # whose memory is asked for early, since each lengthens the code

Value: TypeAlias = View | Array
"""A `View`, or a numpy array of scalars."""


class Pieces(NamedTuple):
    """An array that is still to be gathered, for a kernel that would only copy it again."""

    numbers: Array
    kind: Type
    sources: Sequence[Value]
    fixed: Sequence[bool]
    """For each source, whether it is the same in every period."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.kind.shape

    def origins(self) -> tuple[Array, Array]:
        """For each entry, its source and its number in that. The source -1 stands for a zero."""
        starts = np.cumsum([1, *(math.prod(x.shape) for x in self.sources)])
        owners = np.searchsorted(starts, self.numbers, side="right") - 1
        return owners, self.numbers - starts[owners]


def as_real(value: Scalar | Truth) -> Scalar:
    """A condition as 1 or 0; any other value as it is."""
    return value.select(1.0, 0.0) if isinstance(value, Truth) else value


def unrolled(shape: tuple[int, ...], entry: Callable[[tuple[int, ...]], object]) -> Array:
    """An array of scalars in registers."""
    result = np.empty(shape, object)
    for index in itertools.product(*map(range, shape)):
        result[index] = entry(index)
    return result


def in_registers(value: Value) -> Array:
    """The entries of a value as scalars."""
    return unrolled(value.shape, value.load) if isinstance(value, View) else value


def type_of(value: Value) -> Type:
    if isinstance(value, View):
        return Type(value.shape, value.is_complex)
    return Type(value.shape, any(isinstance(x, Complex) for x in value.flat))


def is_bulky(*values: Value) -> bool:
    """Whether any is a view that is better left in memory."""
    return any(isinstance(x, View) and math.prod(x.shape) > 2 * FEW for x in values)


def entry_of(value: Value, *index: int) -> Scalar:
    return value.load(index) if isinstance(value, View) else value.item(*index)


def _numbered_entry(value: Value, number: int) -> Scalar:
    """An entry by its number, counted row by row."""
    if isinstance(value, View):
        return value.load(tuple(map(int, np.unravel_index(number, value.shape))))
    entry: Scalar = value.item(number)
    return entry


class IndexList:
    """Whole numbers in scratch memory, which all lanes share."""

    def __init__(self, arrays: Arrays, length: int) -> None:
        self._code = arrays.code
        self._first = arrays.scratch(Type((length,), False)).offset * arrays.code.lanes

    def _address(self, k: Index) -> str:
        entry = self._code.emit(f"getelementptr i64, ptr %scratch, i64 {k}")
        return self._code.emit(f"getelementptr i64, ptr {entry}, i64 {self._first}")

    def __getitem__(self, k: Index) -> Int:
        return Int(self._code, self._code.emit(f"load i64, ptr {self._address(k)}"))

    def __setitem__(self, k: Index, value: Index) -> None:
        self._code.lines.append(f"store i64 {value}, ptr {self._address(k)}")


class Arrays:
    """Elementwise steps and rearrangements, and the scratch memory that they need."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.scratch_reals = 0
        self.tables: list[Array] = []  # literals and index tables, as doubles
        self._table_doubles = 0
        self.upcoming: list[View] = []  # the packed samples that the next period will write

    def fetch_upcoming(self, turn: Int, turns: int) -> None:
        """In each turn of a long computation, ask for a share of the ``upcoming`` memory.

        It is far from the processor, and a loop that only copies to it would wait for every line.
        """
        samples, self.upcoming = self.upcoming[:_MOST_SAMPLES], []
        for sample in samples:
            share = -(-type_of(sample).doubles // turns)
            start = self.code.address(sample.pointers[0], turn * share)
            for line in range(0, min(share, _MOST_AT_ONCE * CACHE_LINE), CACHE_LINE):
                self.code.prefetch(self.code.address(start, line))

    def scratch(self, kind: Type, *, by_columns: bool = False) -> View:
        if by_columns:
            return self.scratch(kind._replace(shape=kind.shape[::-1])).T
        view = View.packed(self.code, ("%scratch",), self.code.lanes, self.scratch_reals, kind)
        self.scratch_reals += -(-kind.doubles // 8) * 8  # keeps vectors within cache lines
        return view

    def table(self, array: Array) -> View:
        """Fixed data that travels with the compiled code."""
        kind = Type.of(array)
        view = View.packed(self.code, ("%tables",), 1, self._table_doubles, kind)
        self.tables.append(np.ravel(array).astype(kind.dtype).view(np.float64))
        self._table_doubles += kind.doubles
        return view

    def indexes(self, array: Array) -> Callable[[Index], Int]:
        """A table of whole numbers, as the function that loads an entry by its number."""
        code, first = self.code, self.table(np.ravel(array).astype(np.int64).view(float)).offset

        def entry(number: Index) -> Int:
            address = code.emit(f"getelementptr i64, ptr %tables, i64 {number + first}")
            return Int(code, code.emit(f"load i64, ptr {address}"))

        return entry

    def literal(self, array: Array) -> Value:
        if array.size > SMALL:
            return self.table(array)
        make = (lambda z: Complex.of(self.code, z)) if array.dtype.kind == "c" else self.code.real
        return unrolled(array.shape, lambda index: make(array[index]))

    def in_memory(self, value: Value) -> View:
        return value if isinstance(value, View) else self.copied(value)

    def in_memory_once(self, value: Value, is_fixed: bool) -> View:
        """`in_memory`, done before the loop over time if the value is the same in every period."""
        with self.code.hoisted() if is_fixed else nullcontext():
            return self.in_memory(value)

    def copied(self, value: Value, kind: Type | None = None) -> View:
        """A packed copy in scratch memory."""
        view = self.scratch(kind or type_of(value))
        self.copy(value, view)
        return view

    def copy(self, source: Value | Pieces, target: View) -> None:
        size = math.prod(source.shape)
        if isinstance(source, Pieces):
            self._put_together(source, target, self.scratch(source.kind))
        elif len(target.pointers) > 1 and 1 < size <= SMALL:  # an output of a batch
            entries = in_registers(source).flat
            parts = ((x.real, x.imag) if target.is_complex else x.parts for x in entries)
            lanes.scatter([real for each in parts for real in each], target)
        elif isinstance(source, View) and size > FEW:
            memory.copy(source, target)
        else:
            for place in itertools.product(*map(range, source.shape)):
                target[place] = source[place]

    def elementwise(
        self, function: Callable[..., Scalar | Truth], kind: Type, *operands: Value
    ) -> Value:
        if not kind.size:
            return np.empty(kind.shape, object)
        if kind.size <= SMALL and not is_bulky(*operands):
            spread = [np.broadcast_to(in_registers(x), kind.shape) for x in operands]
            return unrolled(
                kind.shape, lambda index: as_real(function(*[x[index] for x in spread]))
            )
        # A single number stays in its register, where it may also be known to be a constant.
        singles = {k: _numbered_entry(x, 0) for k, x in enumerate(operands) if x.shape == ()}
        views = {
            k: self.in_memory(x).broadcast(kind.shape)
            for k, x in enumerate(operands)
            if k not in singles
        }
        by_columns = len(kind.shape) == 2 and any(
            x.is_dense(0) and x.strides[1] > 1 for x in views.values()
        )
        result = target = self.scratch(kind, by_columns=by_columns)
        if by_columns:
            target, views = result.T, {k: x.T for k, x in views.items()}
        if all(x.strides == target.strides for x in views.values()):  # packed: one loop will do
            flat = partial(replace, shape=(kind.size,), strides=target.strides[-1:])
            target, views = flat(target), {k: flat(x) for k, x in views.items()}
        for index, count in memory.chunks(target, *views.values()):
            loaded = {k: x.load(index, count if x.strides[-1] else 1) for k, x in views.items()}
            entries = singles | loaded
            target.store(index, as_real(function(*map(entries.get, range(len(operands))))), count)
        return result

    def gather(
        self, numbers: Array, kind: Type, *sources: Value, fixed: Sequence[bool] = ()
    ) -> Value:
        """Pick the entries of the sources by their ``numbers``, counted from 1; 0 is a zero.

        In a large result, the zeros and what comes from ``fixed`` sources are written only once.
        """
        if not kind.size:
            return np.empty(kind.shape, object)
        pieces = Pieces(numbers, kind, sources, fixed or [False] * len(sources))
        owners, within = pieces.origins()
        first = sources[owners.flat[0]]
        if owners.min() == owners.max() >= 0 and isinstance(first, View):
            view = first.at(first.offsets().ravel()[within])
            if view is not None and view.is_complex == kind.is_complex:
                return view
        if kind.size <= FEW or (kind.size <= SMALL and not is_bulky(*sources)):
            return self.entries(pieces)
        result = self.scratch(kind)
        self._put_together(pieces, result, result)
        return result

    def entries(self, value: Value | Pieces) -> Array:
        """`in_registers`, also for what is still to be gathered."""
        if not isinstance(value, Pieces):
            return in_registers(value)
        owners, within = value.origins()
        return unrolled(value.shape, lambda at: self._entry(value, owners[at], within[at]))

    def _entry(self, pieces: Pieces, owner: int, number: int) -> Scalar:
        value = self.code.real(0.0) if owner < 0 else _numbered_entry(pieces.sources[owner], number)
        return Complex.of(self.code, value) if pieces.kind.is_complex else value

    def _put_together(self, pieces: Pieces, target: View, lasting: View) -> None:
        """What never changes is arranged once, in memory that lasts. That may be the target."""
        owners, within = pieces.origins()
        for owner in np.unique(owners).tolist():
            mine = owners == owner
            if owner >= 0 and not pieces.fixed[owner]:
                self._place(pieces, owner, within, target, mine)
                continue
            with self.code.hoisted():
                self._place(pieces, owner, within, lasting, mine)
            if lasting is not target:
                self.scatter(lasting, lasting.offsets(), target, mine)

    def _place(self, pieces: Pieces, owner: int, within: Array, target: View, mask: Array) -> None:
        """Copy the entries under a mask, which one source gives."""
        source = self.table(np.zeros(1)) if owner < 0 else pieces.sources[owner]
        if mask.sum() <= (FEW if isinstance(source, View) else SMALL):
            for at in map(tuple, np.argwhere(mask).tolist()):
                target[at] = self._entry(pieces, owner, within[at])
        else:
            source = self.in_memory(source)
            places = source.offsets().ravel()[np.where(mask & (owner >= 0), within, 0)]
            self.scatter(source, places, target, mask)

    def scatter(self, source: View, places: Array, target: View, mask: Array) -> None:
        """Copy the entries under a mask: as a block if they form one, else through a table."""
        box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(mask))
        block = source.at(places[box]) if mask[box].all() else None
        destination = target.at(target.offsets()[box])
        if block is not None and destination is not None:
            self.copy(block, destination)
            return
        pairs = self.indexes(np.stack([places[mask], target.offsets()[mask]], 1))
        flat_source, flat_target = (replace(x, offset=0, strides=(1,)) for x in (source, target))
        with self.code.loop(0, 2 * int(mask.sum()), 2) as k:
            flat_target[pairs(k + 1)] = flat_source[pairs(k)]
