"""The triangular factor of a tall matrix by Householder reflectors, at half the work of rotations.

The factor of independent columns is unique, so both ways give the same up to rounding. A matrix
with a column that is nearly dependent, or far out of range, is left to the rotations.

The pivot of each reflector is a row with one of the larger entries. So small rows stay accurate
beside large ones, and rows that share no column are never mixed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowgraph.model.primitives import HUGE, TINY
from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import Arrays, IndexList, Pieces, Value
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
from flowgraph.scheduler.native.kernels.angles import phase, squared
from flowgraph.scheduler.native.kernels.strips import (
    first_entry,
    first_where,
    remaining_strips,
    rows_of_vectors,
)
from flowgraph.scheduler.native.program import Type

_INDEPENDENT = 2.0**-20
"""A pivot counts if it keeps this part of its column's norm. The engines then share ten digits."""

_OF_THE_MEAN_SQUARE = 0.5
"""The pivot is the first entry whose square is this part of the mean. The largest would take a search."""

_VECTORS_AT_ONCE = 4
"""The widest strip. Each of its vectors takes two registers, and each width has its own code."""


class _Staircase:
    """The rows that are in play. Each joins them at its first entry, and leaves as a pivot.

    So a triangle or a band within the matrix saves its share of the work without being declared.
    A row is known by its offset, which is its index in ``work``.
    """

    def __init__(self, arrays: Arrays, matrix: Value | Pieces, is_complex: bool) -> None:
        self.code = code = arrays.code
        rows, columns = matrix.shape
        spaced = rows_of_vectors(arrays, Type((rows + 1, columns), is_complex))
        self._spacing, along_a_row = spaced.strides
        arrays.copy(
            matrix, replace(spaced, offset=spaced.offset + self._spacing, shape=matrix.shape)
        )
        self.work, width = replace(spaced, strides=(1, along_a_row)), spaced.shape[1]
        # The rows that begin in one column are linked. Row 0 holds only zeros, and ends each chain.
        self._chains, self._links = IndexList(arrays, width + 1), IndexList(arrays, rows + 1)
        with code.loop(0, columns) as j:
            self._chains[j] = 0
        with code.loop(0, rows) as k:
            i = rows - k
            first = first_entry(spaced.row(i))
            self._links[i], self._chains[first] = self._chains[first], i
        self.listed = IndexList(arrays, rows + 1)
        self.listed[0] = 0
        self.end = Variable(code, Int(code, "1"))

    def admit(self, column: Int) -> None:
        """List the rows that begin in a column."""
        code, row = self.code, Variable(self.code, self._chains[column])
        again = code.label("admit")
        with code.when(Int(code, "0") < row.get(), then_to=again):
            self.listed[self.end.get()] = row.get() * self._spacing
            self.end.set(self.end.get() + 1)
            row.set(self._links[row.get()])


class _Reflector(NamedTuple):
    """It takes ``x[i] w`` from row i, with ``w = (g + lift pivot_row) scale``."""

    column: Int
    pivot_row: Int
    lift: Scalar
    scale: Real
    norm: Real
    inverse_norm: Real


class Reflections:
    """One pass over the rows applies a reflector, and gathers the sums for the next one.

    With ``x`` for column j of the rows that are left, those sums are ``g = x' rows``. Row j of the
    factor is ``g / norm(x)``.
    """

    def __init__(self, arrays: Arrays, matrix: Value | Pieces, result: View) -> None:
        """``result`` has rows of whole vectors, and zeros below its diagonal."""
        self.code, self.arrays, self.result = arrays.code, arrays, result
        self.columns: int = matrix.shape[1]
        self.step, width = processor.vectors().width, result.shape[1]
        self.rows = _Staircase(arrays, matrix, result.is_complex)
        self.work = self.rows.work
        self.g = arrays.scratch(Type((width,), result.is_complex))
        self.numbers = arrays.table(np.arange(float(width)))
        self.squares = arrays.scratch(Type((width,), False))  # of the factor's columns so far
        self.square = Variable(self.code, self.code.real(1.0))  # of the norm of x

    def run(self) -> Truth:
        """Write the factor, and tell whether that has failed.

        The first pass has no reflector before it, so it takes an idle one from the row of zeros.
        """
        code = self.code
        with code.loop(0, self.g.shape[0], self.step) as start:
            self.g.store(start, self.work.zero(), self.step)
            self.squares.store(start, code.real(0.0), self.step)
        done = Variable(code, Int(code, "0"))
        with code.loop(0, self.columns + 1) as j, code.when(j < done.get() + 1):
            self.arrays.fetch_upcoming(j, self.columns)
            reflector = self._reflector((j - 1).at_least(0), j)
            with code.when(j < self.columns):
                self.rows.admit(j)
                self._pass(reflector, j)
                square = self.square.get()
                whole = square + self.squares.load_real(j)
                is_in_range = (square > TINY * TINY) & (whole < HUGE * HUGE)
                with code.when(is_in_range & (square > whole * _INDEPENDENT**2)):
                    done.set(j + 1)
            self.result[reflector.column, reflector.column] = reflector.norm
        return done.get() < self.columns

    def _reflector(self, column: Int, top: Int) -> _Reflector:
        """Choose the pivot among the listed rows from ``top`` on. The top row takes its place."""
        listed, end, square = self.rows.listed, self.rows.end.get(), self.square.get()
        x, count = self.work.column(column), (end - top).as_real()

        def is_large(place: Int) -> Truth:
            return squared(x[listed[place]]) * count >= square * _OF_THE_MEAN_SQUARE

        place = first_where(self.code, is_large, top, end - 1, 1)
        pivot_row = listed[place]
        listed[place] = listed[top]
        pivot, norm = x[pivot_row], square.sqrt()
        size = squared(pivot).sqrt() if x.is_complex else abs(pivot)
        scale = 1.0 / multiply_add(norm, size, square).real
        return _Reflector(column, pivot_row, phase(pivot, size) * norm, scale, norm, 1.0 / norm)

    def _pass(self, reflector: _Reflector, j: Int) -> None:
        """Apply the reflector of the previous column, and find ``g`` for column j."""
        code, work = self.code, self.work
        w = multiply_add(reflector.lift, work[reflector.pivot_row, j], self.g[j]) * reflector.scale
        pending = Variable(code, w)  # until the first strip has changed column j
        widest = _VECTORS_AT_ONCE // (2 if self.work.is_complex else 1)
        for starts in remaining_strips(code, j, work.shape[1], self.step, widest):
            self._pass_strip(reflector, j, starts, pending.get())
            pending.set(work.zero())

    def _pass_strip(
        self, reflector: _Reflector, j: Int, starts: list[Int], pending: Scalar
    ) -> None:
        code, step = self.code, self.step
        strip = self.work.from_column(starts[0])
        earlier_column, own_column = self.work.column(reflector.column), self.work.column(j)
        weights = [self._weights(reflector, start, start is starts[0]) for start in starts]
        sums = [Variable(code, strip.zero(), step) for _ in starts]
        self.square.set(code.real(0.0))
        with code.loop(j + 1, self.rows.end.get()) as place:
            i = self.rows.listed[place]
            earlier = -earlier_column[i]
            own = multiply_add(earlier, pending, own_column[i])
            self.square.set(multiply_add(own.conjugate(), own, self.square.get()).real)
            earlier, own = widened(earlier, step), widened(own.conjugate(), step)
            for k, (weight, total) in enumerate(zip(weights, sums, strict=True)):
                row = multiply_add(earlier, weight, strip.load((i, k * step), step))
                strip.store((i, k * step), row, step)
                total.set(multiply_add(own, row, total.get()))
        for start, total in zip(starts, sums, strict=True):
            self.g.store(start, total.get(), step)

    def _weights(self, reflector: _Reflector, start: Int, is_first: bool) -> Scalar:
        """A vector of ``w``. The same vector of the factor's row is written on the way."""
        step, g = self.step, self.g.load(start, self.step)
        pivot_row = self.work.load((reflector.pivot_row, start), step)
        w = multiply_add(reflector.lift, pivot_row, g) * reflector.scale
        row = g * reflector.inverse_norm
        if is_first:
            own = self.numbers.load_real(reflector.column)
            is_later = self.numbers.load_real(start, step) > own
            w, row = is_later.select(w, 0.0), is_later.select(row, 0.0)
        self.result.store((reflector.column, start), row, step)
        self.squares.store(start, self.squares.load_real(start, step) + squared(row), step)
        return w
