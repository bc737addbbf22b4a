"""The primitive `triangularize` for a large matrix: loops over the rows that have an entry."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import Arrays, IndexList, Pieces, Value
from flowgraph.scheduler.native.assembly.code import (
    Index,
    Int,
    Real,
    Scalar,
    Truth,
    Variable,
    multiply_add,
    widened,
)
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.kernels.angles import (
    angle,
    is_risky,
    largest_of,
    phase,
    scales,
    squared,
)
from flowgraph.scheduler.native.kernels.strips import (
    first_where,
    remaining_strips,
    row_ends,
    row_starts,
    whole_vector,
)
from flowgraph.scheduler.native.program import Type

_VECTORS_AT_ONCE = 3
"""Each rotation waits for the one before. So many real vectors side by side fill that time."""


class _Column(NamedTuple):
    """A column that is being pressed into its ``top`` row, which is one of the ``listed`` rows."""

    number: Int
    top: Index
    listed: Int
    turn: Scalar
    """What makes the top entry real and non-negative."""
    norm: Real


class RotationLoops:
    """A column's angles are found first, several at a time. Then strips of the rows pass them.

    Rows are padded to whole vectors. Those with a zero in the column are left out, so a triangle
    or a band within the matrix saves its share of the work without being declared. So are, in each
    strip, the rows above its first entry: a rotation only passes entries downward.
    """

    def __init__(
        self, arrays: Arrays, matrix: Value | Pieces, floor: Value | None, result: View
    ) -> None:
        """``result`` has rows of whole vectors, and holds zeros wherever this does not write."""
        self.code = code = arrays.code
        self.arrays, self.result = arrays, result
        self.rows: int = matrix.shape[0]
        self.step, width = whole_vector(code), result.shape[1]
        offset = result.offset + (result.shape[0] - self.rows) * result.strides[0]
        self.work = replace(result, offset=offset, shape=(self.rows, width))
        self.floor = None if floor is None else arrays.in_memory(floor)
        arrays.copy(matrix, replace(self.work, shape=matrix.shape))
        self.numbers = arrays.table(np.arange(float(width)))
        length = self.rows + self.step
        self.entries, self.sines = (
            arrays.scratch(Type((length,), result.is_complex)) for _ in range(2)
        )
        self.sums, self.cosines = (arrays.scratch(Type((length,), False)) for _ in range(2))
        self.places = IndexList(arrays, length)  # the rows that take part in a column

    def run(self, steps: int) -> None:
        """Press so many columns."""
        code, work = self.code, self.work
        is_single = code.lanes == 1
        ends = row_ends(self.arrays, work, steps) if is_single else lambda j: self.rows
        tidy_rows = Variable(code, Int(code, str(self.rows)))  # or none, once zeros may be filled
        widest = _VECTORS_AT_ONCE // (2 if work.is_complex else 1)
        has_strips = is_single and work.shape[1] > widest * self.step
        starts_of_rows = row_starts(self.arrays, work) if has_strips else None
        with code.loop(0, steps) as j:
            top: Index = j if self.floor is None else 0
            count, unscale = self._measure(top, ends(j), j)
            turn = self._find_angles(count)
            column = _Column(j, top, count, turn, self.sums.load_real(count - 1) * unscale)
            with code.when(self._fills_zeros(column)):
                tidy_rows.set(Int(code, "0"))
            first = Variable(code, Int(code, "1"))
            for starts in remaining_strips(code, j, work.shape[1], self.step, widest):
                if starts_of_rows is not None:
                    row = starts_of_rows(starts[0]).at_most(tidy_rows.get())
                    first.set(self._first_listed(row, first.get(), count))
                self._rotate_strip(column, starts, first.get())

    def _fills_zeros(self, column: _Column) -> Truth:
        """Whether NaN spreads over the rows, or the top row stays with what it got from below."""
        if self.floor is None:
            return ~column.norm.is_finite()
        stays = column.norm <= self.floor.load_real(column.number)
        return ~column.norm.is_finite() | (stays & (Int(self.code, "1") < column.listed))

    def _first_listed(self, row: Int, start: Int, stop: Int) -> Int:
        """The first place in a range of the list that holds this row or a later one."""
        return first_where(self.code, lambda k: ~(self.places[k] < row), start, stop, 1)

    def _measure(self, top: Index, end: Index, j: Int) -> tuple[Int, Real]:
        """List the top row and those with an entry in column j, with running sums of squares."""
        code = self.code
        count, total = Variable(code, Int(code, "0")), Variable(code, code.real(0.0))

        def note(i: Index, x: Scalar) -> None:
            k = count.get()
            self.places[k] = i
            total.set(total.get() + squared(x))
            self.entries[k], self.sums[k] = x, total.get()
            count.set(k + 1)

        note(top, self.work[top, j])
        with code.loop(top + 1, end) as i:
            x = self.work[i, j]
            with code.when(x.differs(0.0)):
                note(i, x)
        unscale = Variable(code, code.real(1.0))
        with code.when(is_risky(total.get())):
            largest = Variable(code, code.real(0.0))
            with code.loop(0, count.get()) as k:
                largest.set(largest_of([largest.get(), *map(abs, self.entries[k].parts)]))
            scale, inverse = scales(largest.get())
            unscale.set(inverse)
            total.set(code.real(0.0))
            with code.loop(0, count.get()) as k:
                x = self.entries[k] = self.entries[k] * scale
                total.set(total.get() + squared(x))
                self.sums[k] = total.get()
        return count.get(), unscale.get()

    def _find_angles(self, count: Int) -> Scalar:
        """Store the sines and cosines, put norms for the sums, and return the top row's phase."""
        code, step = self.code, self.step
        first = self.sums.load_real(0).sqrt() if self.entries.is_complex else abs(self.entries[0])
        self.sums[0] = first
        before = Variable(code, first, step)
        with code.loop(1, count, step) as k:
            after, earlier = self.sums.load_real(k, step).sqrt(), before.get()
            if step > 1:
                earlier = code.shuffle(earlier, after, list(range(step - 1, 2 * step - 1)))
            s, c = angle(self.entries.load(k, step), earlier, after)
            for view, value in ((self.sums, after), (self.sines, s), (self.cosines, c)):
                view.store(k, value, step)
            before.set(after)
        return phase(self.entries[0], first)

    def _rotate_strip(self, column: _Column, starts: list[Int], first: Index) -> None:
        """Pass some columns of the listed rows, from the ``first`` on, through the rotations.

        The pressed column's zeros and its norm are put into the vectors before those are stored.
        A store of single numbers would hold up the loads of the next column.
        """
        code, work, step = self.code, self.work, self.step
        numbers, own = (
            self.numbers.load_real(starts[0], step),
            self.numbers.load_real(column.number),
        )
        is_later, is_own = numbers > own, numbers.equals(own)
        leads = [
            Variable(code, work.load((column.top, start), step) * column.turn, step)
            for start in starts
        ]
        with code.loop(first, column.listed) as k:
            i, width = self.places[k], step * code.lanes
            s, c = widened(self.sines[k], width), widened(self.cosines[k], width)
            for start, lead in zip(starts, leads, strict=True):
                a, b = lead.get(), work.load((i, start), step)
                left = multiply_add(-s, a, c * b)
                work.store(
                    (i, start), is_later.select(left, 0.0) if start is starts[0] else left, step
                )
                lead.set(multiply_add(c, a, s.conjugate() * b))
        passed = [lead.get() for lead in leads]
        passed[0] = is_later.select(passed[0], 0.0)
        kept = [is_own.select(column.norm, passed[0]), *passed[1:]]
        if self.floor is not None:
            missing = column.norm <= self.floor.load_real(column.number)
            kept = [missing.select(0.0, x) for x in kept]
            for start, x in zip(starts, passed, strict=True):
                work.store((column.top, start), missing.select(x, 0.0), step)
        for start, x in zip(starts, kept, strict=True):
            self.result.store((column.number, start), x, step)
