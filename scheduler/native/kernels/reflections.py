"""The triangular factor of a tall matrix by Householder reflectors, at half the work of rotations.

The factor of independent columns is unique, so both ways give the same up to rounding. A matrix
with a column that is nearly dependent, or far out of range, is left to the rotations.

The row with the largest entry is the pivot of each reflector. So small rows stay accurate beside
large ones, and rows that share no column are never mixed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.model.primitives import HUGE, TINY
from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value
from flowgraph.scheduler.native.assembly.code import (
    Int,
    Real,
    Scalar,
    Truth,
    Variable,
    multiply_add,
    widened,
)
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.kernels.angles import largest_of, phase, squared
from flowgraph.scheduler.native.kernels.strips import (
    first_with_entry,
    remaining_strips,
    row_ends,
    rows_of_vectors,
)
from flowgraph.scheduler.native.program import Type

_INDEPENDENT = 2.0**-20
"""A pivot counts if it keeps this part of its column's norm. The engines then share ten digits."""

_VECTORS_AT_ONCE = 4
"""The widest strip. Each of its vectors takes two registers, and each width has its own code."""


class Reflections:
    """One pass over the rows applies a reflector, and gathers the sums for the next one.

    With ``x`` for column j of the rows that are left, those sums are ``g = x' rows``. Row j of the
    factor is ``g / norm(x)``, and the reflector takes ``x[i] w`` from row i.
    """

    def __init__(self, arrays: Arrays, matrix: Value, result: View) -> None:
        """``result`` has rows of whole vectors, and zeros below its diagonal."""
        self.code, self.arrays, self.result = arrays.code, arrays, result
        self.columns: int = matrix.shape[1]
        self.step, width = processor.vectors().width, result.shape[1]
        self.work = rows_of_vectors(arrays, Type(result.shape, result.is_complex))
        arrays.copy(matrix, replace(self.work, shape=matrix.shape))
        self.g, self.w = (arrays.scratch(Type((width,), result.is_complex)) for _ in range(2))
        self.numbers = arrays.table(np.arange(float(width)))
        self.squares = arrays.scratch(Type((width,), False))  # of the factor's columns so far
        self.pivot_row = Variable(self.code, Int(self.code, "0"))

    def run(self) -> Truth:
        """Write the factor, and tell whether that has failed."""
        code = self.code
        ends = row_ends(self.arrays, self.work, self.columns)
        with code.loop(0, self.w.shape[0], self.step) as start:
            self.w.store(start, code.real(0.0), self.step)
            self.squares.store(start, code.real(0.0), self.step)
        first = first_with_entry(code, self._row, 0, self.work.shape[0], 1)
        done, previous = (Variable(code, Int(code, "0")) for _ in range(2))
        with code.loop(0, self.columns) as j, code.when(j < done.get() + 1):
            self.arrays.fetch_upcoming(j, self.columns)
            self._pass(previous.get(), j, first + j, ends(j))
            square = self.g.load_real(j)
            whole = square + self.squares.load_real(j)
            is_in_range = (square > TINY * TINY) & (whole < HUGE * HUGE)
            with code.when(is_in_range & (square > whole * _INDEPENDENT**2)):
                self._reflector(j, first + j, square)
                previous.set(j)
                done.set(j + 1)
        return done.get() < self.columns

    def _row(self, i: Int) -> Real:
        """A vector that is all zeros only if row i is."""
        code, total = self.code, Variable(self.code, self.code.real(0.0), self.step)
        with code.loop(0, self.work.shape[1], self.step) as start:
            parts = self.work.load((i, start), self.step).parts
            total.set(sum(map(abs, parts), total.get()))
        return total.get()

    def _pass(self, previous: Int, j: Int, top: Int, end: Int) -> None:
        """Apply the reflector of the previous column, and find ``g`` and the pivot of column j."""
        code = self.code
        pending = Variable(code, self.w[j])  # until the first strip has changed column j
        widest = _VECTORS_AT_ONCE // (2 if self.work.is_complex else 1)
        for starts in remaining_strips(code, j, self.work.shape[1], self.step, widest):
            self._pass_strip(previous, j, top, end, starts, pending.get())
            pending.set(code.real(0.0))

    def _pass_strip(
        self, previous: Int, j: Int, top: Int, end: Int, starts: list[Int], pending: Scalar
    ) -> None:
        code, work, step = self.code, self.work, self.step
        weights = [-self.w.load(start, step) for start in starts]
        sums = [Variable(code, work.zero(), step) for _ in starts]
        largest, pending = Variable(code, Int(code, "0")), -pending
        with code.loop(top, end) as i:
            has_entry = Int(code, "0") < _size(work[i, previous]) | _size(work[i, j])
            with code.when(has_entry):
                earlier = work[i, previous]
                own = multiply_add(earlier, pending, work[i, j])
                size, so_far = _size(own), largest.get()
                is_larger = so_far < size
                largest.set(is_larger.select_index(size, so_far))
                self.pivot_row.set(is_larger.select_index(i, self.pivot_row.get()))
                earlier, own = widened(earlier, step), widened(own.conjugate(), step)
                for start, weight, total in zip(starts, weights, sums, strict=True):
                    row = multiply_add(earlier, weight, work.load((i, start), step))
                    work.store((i, start), row, step)
                    total.set(multiply_add(own, row, total.get()))
        for start, total in zip(starts, sums, strict=True):
            self.g.store(start, total.get(), step)

    def _reflector(self, j: Int, top: Int, square: Real) -> None:
        """Write row j of the factor and ``w``. The top row takes the place of the pivot's."""
        code, work, step, pivot_row = self.code, self.work, self.step, self.pivot_row.get()
        pivot, norm = work[pivot_row, j], square.sqrt()
        size = squared(pivot).sqrt() if work.is_complex else abs(pivot)
        lift, scale = phase(pivot, size) * norm, 1.0 / (square + norm * size)
        inverse, own = 1.0 / norm, self.numbers.load_real(j)
        with code.loop(j & -step, work.shape[1], step) as start:
            numbers, g = self.numbers.load_real(start, step), self.g.load(start, step)
            w = multiply_add(lift, work.load((pivot_row, start), step), g) * scale
            self.w.store(start, (numbers > own).select(w, 0.0), step)
            on_the_left = numbers.equals(own).select(norm, 0.0)
            row = (numbers > own).select(g * inverse, on_the_left)
            self.result.store((j, start), row, step)
            self.squares.store(start, self.squares.load_real(start, step) + squared(row), step)
            work.store((pivot_row, start), work.load((top, start), step), step)


def _size(entry: Scalar) -> Int:
    """The size of the larger part. As an integer, it leaves the multipliers to the rows."""
    part = entry if isinstance(entry, Real) else largest_of(map(abs, entry.parts))
    return part.size_bits()
