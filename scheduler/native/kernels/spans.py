"""Where some rows of a factor have entries, so that a product can leave out the zeros around them."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

from flowgraph.scheduler.native.assembly.arrays import Arrays, IndexList
from flowgraph.scheduler.native.assembly.code import Index, Int, Scalar, Truth, Variable
from flowgraph.scheduler.native.assembly.memory import View, covering
from flowgraph.scheduler.native.kernels.strips import first_with_entry, strips, vector_length

_AT_ONCE = 8  # entries of a row that are looked at together
_VECTORS_AT_ONCE = 4  # in the search for NaN


class Span(NamedTuple):
    """A range of the inner index of a product."""

    first: Int
    stop: Int

    def __and__(self, other: Span) -> Span:
        return Span(self.first.at_least(other.first), self.stop.at_most(other.stop))


def span_of_rows(matrix: View, top: Index, height: int) -> Span:
    """The columns in which some rows have entries. Either its rows or its columns are contiguous."""
    code, columns = matrix.code, matrix.shape[1]
    if not matrix.is_dense(1):

        def column(k: Int) -> Scalar:
            return matrix.T.load((k, top), height)

        stop = first_with_entry(code, column, columns - 1, -1, -1) + 1
        return Span(first_with_entry(code, column, 0, stop, 1), stop)

    def block(k: Index) -> Scalar:
        head, *others = (abs(matrix.load_real((top + i, k), _AT_ONCE)) for i in range(height))
        return sum(others, head)

    last = columns - _AT_ONCE
    first = first_with_entry(code, block, 0, last, _AT_ONCE).at_most(last)
    end = first_with_entry(code, block, last, first, -_AT_ONCE).at_least(first)
    lowest, highest = (block(k).differs(0.0).as_bits() for k in (first, end))
    return Span(first + lowest.lowest_bit().at_most(_AT_ONCE), end + highest.bit_length())


class NotedSpans:
    """The spans of the groups of rows that cover a factor, by the top row of each.

    They are whole if the other factor holds NaN or infinity, whose product with zero is not zero. So
    the other is looked at, but only if there is a zero to leave out. ``fixed`` tells whether each of
    the two is the same in every period. Such a one is looked at only once.
    """

    def __init__(
        self, arrays: Arrays, factor: View, height: int, *, other: View, fixed: tuple[bool, ...]
    ) -> None:
        code, (rows, self._inner) = arrays.code, factor.shape
        self._firsts, self._stops = IndexList(arrays, rows), IndexList(arrays, rows)
        with code.hoisted() if fixed[0] else nullcontext():
            shortest = Variable(code, Int(code, str(self._inner)))
            for top in covering(code, rows, height):
                self._firsts[top], self._stops[top] = first, stop = span_of_rows(
                    factor, top, height
                )
                shortest.set(shortest.get().at_most(stop - first))
        if fixed[1]:
            with code.hoisted():
                self._is_whole = _is_not_finite(other)
            return
        found = Variable(code, code.real(0.0))
        with code.when(shortest.get() < self._inner):
            found.set(_is_not_finite(other).select(1.0, 0.0))
        self._is_whole = found.get().differs(0.0)

    def __getitem__(self, top: Index) -> Span:
        choose = self._is_whole.select_index
        return Span(choose(0, self._firsts[top]), choose(self._inner, self._stops[top]))


def _is_not_finite(matrix: View) -> Truth:
    """Whether any entry is NaN or infinite, in which case its difference from itself is NaN."""
    code, matrix = matrix.code, matrix if matrix.is_contiguous(1) else matrix.T
    count = vector_length(matrix)
    total = Variable(code, matrix.zero(), count)
    for starts in strips(code, matrix.shape[1], count, _VECTORS_AT_ONCE):
        with code.loop(0, matrix.shape[0]) as i:
            first, *others = (x - x for x in [matrix.load((i, j), count) for j in starts])
            total.set(total.get() + sum(others, first))
    return total.get().is_nan().in_any_lane()
