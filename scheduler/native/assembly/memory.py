"""Strided memory in generated code, and the loops that move it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.code import Code, Complex, Index, Real, Scalar, typed
from flowgraph.scheduler.native.program import Type

VECTOR = 4
"""Reals in a vector. LLVM splits one that is wider than the processor's."""

Position: TypeAlias = Index | tuple[Index, ...]


@dataclass(frozen=True)
class View:
    """Strided memory. The offset and the strides count reals.

    Each real holds ``lanes`` doubles side by side. A signal of a batch has a pointer a lane instead.
    """

    code: Code
    pointers: tuple[str, ...]
    lanes: int
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    is_complex: bool

    @classmethod
    def packed(
        cls, code: Code, pointers: tuple[str, ...], lanes: int, offset: int, kind: Type
    ) -> View:
        width = 2 if kind.is_complex else 1
        strides = tuple(width * math.prod(kind.shape[k + 1 :]) for k in range(len(kind.shape)))
        return cls(code, pointers, lanes, offset, kind.shape, strides, kind.is_complex)

    @property
    def T(self) -> View:
        return replace(self, shape=self.shape[::-1], strides=self.strides[::-1])

    def flipped(self, axis: int) -> View:
        """The entries in reverse order along an axis."""
        strides = tuple(-step if k == axis else step for k, step in enumerate(self.strides))
        last = self.offset + (self.shape[axis] - 1) * self.strides[axis]
        return replace(self, offset=last, strides=strides)

    def is_dense(self, axis: int) -> bool:
        """Whether neighbours along an axis can be loaded as one vector."""
        return self.code.lanes == 1 and not self.is_complex and self.strides[axis] == 1

    def is_contiguous(self, axis: int) -> bool:
        """`is_dense`, or complex and to be loaded as one vector for each part."""
        return self.code.lanes == 1 and self.strides[axis] == (2 if self.is_complex else 1)

    def zero(self) -> Scalar:
        """A zero of the entries' type."""
        return Complex.of(self.code, 0j) if self.is_complex else self.code.real(0.0)

    def _addresses(self, index: Position) -> list[list[str]]:
        """For each part of an entry, its address under each pointer."""
        fixed = self.offset
        moving: Index = 0
        for each, stride in zip(
            index if isinstance(index, tuple) else (index,), self.strides, strict=True
        ):
            if isinstance(each, int):
                fixed += each * stride
            elif stride:
                moving = each * stride + moving
        emit, kind = self.code.emit, typed("double", self.lanes)
        bases = [
            emit(f"getelementptr {kind}, ptr {p}, i64 {moving}") if moving else p
            for p in self.pointers
        ]
        places = (fixed, fixed + 1) if self.is_complex else (fixed,)
        return [
            [emit(f"getelementptr {kind}, ptr {p}, i64 {k}") if k else p for p in bases]
            for k in places
        ]

    def load(self, index: Position, count: int = 1) -> Scalar:
        """An entry, or a vector of ``count`` neighbours in memory."""
        code, width = self.code, self.lanes * count
        if self.is_complex and count > 1:
            both = replace(self, is_complex=False).load_real(index, 2 * count)
            return Complex(*(code.shuffle(both, both, [*range(k, 2 * count, 2)]) for k in (0, 1)))
        kind = typed("double", width)
        parts = [
            code.vector(
                [Real(code, code.emit(f"load {kind}, ptr {at}, align 8"), width) for at in each]
            )
            for each in self._addresses(index)
        ]
        return Complex(*parts) if self.is_complex else parts[0]

    def load_real(self, index: Position, count: int = 1) -> Real:
        """`load`, from a view that is known to be real."""
        return self.load(index, count).real

    def store(self, index: Position, value: Scalar, count: int = 1) -> None:
        parts = (value.real, value.imag) if self.is_complex else value.parts
        width = self.lanes * count
        if self.is_complex and count > 1:
            real, imag = (Real(self.code, part.at_width(count), count) for part in parts)
            in_turn = [k + part for k in range(count) for part in (0, count)]
            both = self.code.shuffle(real, imag, in_turn)
            replace(self, is_complex=False).store(index, both, 2 * count)
            return
        for part, addresses in zip(parts, self._addresses(index), strict=True):
            for k, address in enumerate(addresses):
                name = (part.lane(k) if len(addresses) > 1 else part).at_width(width)
                self.code.lines.append(
                    f"store {typed('double', width)} {name}, ptr {address}, align 8"
                )

    __getitem__, __setitem__ = load, store

    def row(self, index: Index) -> View:
        """The entries that have one index along axis 0."""
        kind, distance = typed("double", self.lanes), index * self.strides[0]
        moved = (
            self.code.emit(f"getelementptr {kind}, ptr {p}, i64 {distance}") for p in self.pointers
        )
        return replace(self, pointers=tuple(moved), shape=self.shape[1:], strides=self.strides[1:])

    def column(self, index: Index) -> View:
        """The entries of a matrix that have one index along axis 1."""
        return self.T.row(index)

    def from_column(self, index: Index) -> View:
        """A matrix whose column 0 is this one. It keeps the shape, so it reaches too far."""
        return replace(self, pointers=self.column(index).pointers)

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

    def broadcast(self, shape: tuple[int, ...]) -> View:
        strides = [
            0 if size == 1 else step for size, step in zip(self.shape, self.strides, strict=True)
        ]
        return replace(self, shape=shape, strides=(*[0] * (len(shape) - len(strides)), *strides))


@contextmanager
def each(code: Code, shape: Sequence[int]) -> Iterator[tuple[Index, ...]]:
    """Nested loops over a shape."""
    with ExitStack() as loops:
        yield tuple(0 if n == 1 else loops.enter_context(code.loop(0, n)) for n in shape)


def blocks(code: Code, length: int, *sizes: int) -> Iterator[tuple[Index, int]]:
    """Cover a range with blocks of the first size, and the rest with the later ones: (start, size)."""
    start = 0
    for size in (*sizes, 1):
        stop = start + (length - start) // size * size
        if stop - start == size:
            yield start, size
        elif stop > start:
            with code.loop(start, stop, size) as index:
                yield index, size
        start = stop


def chunks(target: View, *sources: View) -> Iterator[tuple[tuple[Index, ...], int]]:
    """Every index of equally shaped views, with vectors along the last axis where all allow it."""
    if not target.shape:
        yield (), 1
        return
    dense = target.is_dense(-1) and all(x.is_dense(-1) or not x.strides[-1] for x in sources)
    sizes = (4 * VECTOR, VECTOR) if dense else ()
    with each(target.code, target.shape[:-1]) as leading:
        for start, count in blocks(target.code, target.shape[-1], *sizes):
            yield (*leading, start), count


def copy(source: View, target: View) -> None:
    """Copy between views of one shape, which do not overlap."""
    if len(target.shape) == 2 and target.is_dense(0) and target.shape[0] > 1:
        source, target = source.T, target.T
    if len(target.shape) == 2 and target.is_dense(1):
        if (source.is_dense(1) or source.flipped(1).is_dense(1)) and target.shape[1] >= VECTOR:
            _copy_rows(source, target)
            return
        if source.flipped(0).is_dense(0):
            source, target = source.flipped(0), target.flipped(0)
        if source.is_dense(0) and min(target.shape) >= VECTOR:
            _copy_transposed(source, target)
            return
    for index, count in chunks(target, source):
        target.store(
            index, source.load(index, count if source.shape and source.strides[-1] else 1), count
        )


def covering(code: Code, length: int, size: int) -> Iterator[Index]:
    """A loop over the starts of blocks of one size, which is at most the length.

    The last block may overlap the one before, which spares a second loop for a remainder. So some
    entries are computed twice, and the work must not be in place.
    """
    if size == length:
        yield 0
        return
    with code.loop(0, length, size) as start:
        if length % size:
            start = start.at_most(length - size)
        yield start


def longest_vector(length: int) -> int:
    """The most neighbours that fit in a register, and in a length."""
    return min(processor.vectors().width, 1 << (length.bit_length() - 1))


def _copy_rows(source: View, target: View) -> None:
    """The rows of the source may run backward in memory."""
    code, (rows, columns) = target.code, target.shape
    count = longest_vector(columns)
    span = min(columns, 8 * count)
    with each(code, [rows]) as (i,):
        for start in covering(code, columns, span):
            for offset in range(0, span, count):
                j = start + min(offset, span - count)
                if source.is_dense(1):
                    row = source.load_real((i, j), count)
                else:
                    backward = source.load_real((i, j + (count - 1)), count)
                    row = code.shuffle(backward, backward, list(reversed(range(count))))
                target.store((i, j), row, count)


def _copy_transposed(source: View, target: View) -> None:
    code, (rows, columns) = target.code, target.shape
    size = longest_vector(min(rows, columns))
    for i in covering(code, rows, size):
        for j in covering(code, columns, size):
            square = [source.load_real((i, j + k), size) for k in range(size)]
            for k, row in enumerate(transposed(square)):
                target.store((i + k, j), row, size)


def transposed(square: list[Real]) -> list[Real]:
    """The columns of as many vectors as each is long, which is a power of two."""
    size, shuffle, rows = len(square), square[0].code.shuffle, list(square)
    for gap in (1 << bit for bit in range(size.bit_length() - 1)):
        low = [k + size - gap if k & gap else k for k in range(size)]
        for r in (r for r in range(size) if not r & gap):
            pair = rows[r], rows[r + gap]
            rows[r], rows[r + gap] = shuffle(*pair, low), shuffle(*pair, [k + gap for k in low])
    return rows
