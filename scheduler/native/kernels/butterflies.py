"""The operation `Fourier`: the transform of a length that has only small factors, in vectors.

The samples are folded into a table. Its columns are transformed side by side, and then, turned and
transposed, its rows. Each of the two is a few stages of Stockham's algorithm, which needs no
reordering. Real and imaginary parts lie apart in between.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowgraph.scheduler.native.assembly import memory
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value
from flowgraph.scheduler.native.assembly.code import Complex, Index, Scalar, multiply_add
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.kernels.fourier import ABREAST, radices_of, roots, shorter_side
from flowgraph.scheduler.native.program import Type


class _Apart(NamedTuple):
    """Complex entries whose two parts have a view each."""

    real: View
    imag: View

    def load(self, index: Index, count: int) -> Complex:
        return Complex(self.real.load_real(index, count), self.imag.load_real(index, count))

    def store(self, index: Index, value: Scalar, count: int) -> None:
        self.real.store(index, value.real, count)
        self.imag.store(index, value.imag, count)


def fourier(arrays: Arrays, kind: Type, table: Value, *, inverse: bool) -> Value:
    """Transform each row of a table. A row folds into a table with sides of `ABREAST` or more."""
    signals, result = arrays.in_memory(table), arrays.scratch(kind)
    if not signals.is_contiguous(1):
        signals = arrays.copied(signals)
    with memory.each(arrays.code, kind.shape[:1]) as (row,):
        _Transform(arrays, kind.shape[1], inverse).emit(signals.row(row), result.row(row))
    return result


class _Transform:
    def __init__(self, arrays: Arrays, length: int, inverse: bool) -> None:
        self._arrays, self._code, self._length, self._inverse = arrays, arrays.code, length, inverse
        self._count = ABREAST if arrays.code.lanes == 1 else 1
        part = Type((length,), False)
        self._buffers = [_Apart(arrays.scratch(part), arrays.scratch(part)) for _ in range(2)]

    def emit(self, signal: View, result: View) -> None:
        rows = shorter_side(self._length)
        columns = self._length // rows
        turns = roots(np.outer(range(rows), range(columns)), self._length, self._inverse).ravel()
        tables = _Apart(self._arrays.table(turns.real), self._arrays.table(turns.imag))
        turned, transposed = self._columns(signal, rows, None, tables), self._next_buffer()
        assert isinstance(turned, _Apart)
        for source, target in zip(turned, transposed, strict=True):
            memory.copy(
                replace(source, shape=(rows, columns), strides=(columns, 1)).T,
                replace(target, shape=(columns, rows), strides=(rows, 1)),
            )
        self._columns(transposed, columns, result, None)
        if not signal.is_complex:  # an entry that is its own mirror image is real, not nearly so
            for k in (0,) if self._length % 2 else (0, self._length // 2):
                result[k] = result[k].real

    def _next_buffer(self) -> _Apart:
        self._buffers.reverse()
        return self._buffers[0]

    def _columns(
        self, source: View | _Apart, rows: int, result: View | None, turns: _Apart | None
    ) -> View | _Apart:
        """Transform the columns of a table of so many rows, and multiply by the ``turns``."""
        for radix in radices_of(rows):
            is_last = rows == radix
            target = result if is_last and result is not None else self._next_buffer()
            self._stage(source, target, rows, radix, turns if is_last else None)
            source, rows = target, rows // radix
        return source

    def _stage(
        self,
        source: View | _Apart,
        target: View | _Apart,
        rows: int,
        radix: int,
        turns: _Apart | None,
    ) -> None:
        """Take one factor of the rows that are left. The columns grow by that factor."""
        code, count = self._code, self._count
        rest, columns = rows // radix, self._length // rows
        twiddles = self._arrays.table(
            roots(np.outer(range(rest), range(radix)), rows, self._inverse)
        )
        for row, column in self._places(rest, columns):
            first, first_out = column + row * columns, column + row * (radix * columns)
            entries = [source.load(first + k * rest * columns, count) for k in range(radix)]
            for k, entry in enumerate(self._butterfly([Complex.of(code, x) for x in entries])):
                place = first_out + k * columns
                if turns is not None:
                    target.store(place, entry * turns.load(place, count), count)
                else:
                    target.store(
                        place, entry * twiddles[row, k] if k and rest > 1 else entry, count
                    )

    def _places(self, rows: int, columns: int) -> Iterator[tuple[Index, Index]]:
        """Loops over the rows, and over the columns at which a vector starts."""
        with memory.each(self._code, [rows]) as (row,):
            for column in memory.covering(self._code, columns, self._count):
                yield row, column

    def _butterfly(self, entries: list[Complex]) -> list[Complex]:
        """The transform of a few entries, in registers."""
        if len(entries) % 2:
            return self._odd_butterfly(entries)
        even, odd = self._butterfly(entries[::2]), self._butterfly(entries[1::2])
        factors = roots(np.arange(len(odd)), len(entries), self._inverse).tolist()
        turned = list(map(_turned, odd, factors))
        return [*map(Complex.__add__, even, turned), *map(Complex.__sub__, even, turned)]

    def _odd_butterfly(self, entries: list[Complex]) -> list[Complex]:
        """Entries k and -k share their cosines and their sines, and so do results k and -k."""
        (first, *others), length = entries, len(entries)
        pairs = list(zip(others[: length // 2], reversed(others), strict=False))
        sums, differences = [a + b for a, b in pairs], [a - b for a, b in pairs]
        results = [sum(sums, first)] * length
        for k in range(1, len(pairs) + 1):
            factors = roots(k * np.arange(1, len(pairs) + 1), length, self._inverse)
            cosines, (sine, *sines) = factors.real.tolist(), factors.imag.tolist()
            even = _plus_products(first, sums, cosines)
            odd = _turned(_plus_products(differences[0] * sine, differences[1:], sines), 1j)
            results[k], results[-k] = even + odd, even - odd
        return results


def _plus_products(total: Complex, entries: list[Complex], weights: list[float]) -> Complex:
    for entry, weight in zip(entries, map(total.code.real, weights), strict=True):
        parts = zip(entry.parts, total.parts, strict=True)
        total = Complex(*(multiply_add(x, weight, so_far).real for x, so_far in parts))
    return total


def _turned(entry: Complex, root: complex) -> Complex:
    if root.real == 0:
        return Complex(-entry.imag, entry.real) if root == 1j else Complex(entry.imag, -entry.real)
    return entry if root == 1 else entry * root
