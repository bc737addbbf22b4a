"""The product of matrices in memory: a tile of the result stays in registers while it is summed.

Each sum runs over the inner index in order, whatever the tile. So the processor changes no result.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import Arrays
from flowgraph.scheduler.native.assembly.code import (
    Index,
    Int,
    Scalar,
    Truth,
    Variable,
    multiply_add,
    widened,
)
from flowgraph.scheduler.native.assembly.memory import View, covering, transposed
from flowgraph.scheduler.native.kernels.strips import (
    first_with_entry,
    pieces,
    strips,
    vector_length,
)
from flowgraph.scheduler.native.program import Type

_SUMS_IN_FLIGHT = 8
"""So many independent sums keep two multipliers busy, which take four cycles for a result."""

_NARROW = 8
"""The columns of a strip whose zeros are skipped: few enough to follow a triangle or a band."""

_WORTH_A_SEARCH = 3 * _NARROW
"""For fewer columns of the result, finding the left factor's zeros takes as long as using them."""

_Narrowing: TypeAlias = Callable[[Index, Int, Int], tuple[Int, Int]]
"""Cuts a range of the inner index to what a tile needs, which is given by its top row."""


def multiply(arrays: Arrays, a: View, b: View, result: View, *, is_symmetric: bool = False) -> None:
    """Write ``a @ b``. Vectors run along the rows of ``b`` and of the result, if they can."""
    code, (rows, columns), count = result.code, result.shape, vector_length(b, result)
    if count > 1 and min(rows, columns) >= _NARROW and a.shape[1] >= 2 * _NARROW:
        _multiply_narrowly(arrays, a, b, result, is_symmetric and not result.is_complex)
        return
    height, vectors = best_tile(rows, pieces(columns, count), result.is_complex)
    for starts in strips(code, columns, count, vectors):
        for top in covering(code, rows, height):
            tile = _Tile(result, top, height, starts, count)
            tile.store(tile.sums(a, b, 0, a.shape[1]))


def _multiply_narrowly(arrays: Arrays, a: View, b: View, result: View, is_symmetric: bool) -> None:
    """Leave out the zeros at both ends of each sum, and mirror a symmetric result.

    A triangle, a band or a companion matrix then costs what it holds.
    """
    code, (rows, columns), count = result.code, result.shape, vector_length(b, result)
    vectors, spans = _NARROW // count, _Spans(b, other=a)
    height = count if is_symmetric else _tallest(rows, _most_sums(result.is_complex) // vectors)
    narrowed = _as_they_are if is_symmetric else _spans_of_tiles(arrays, a, b, height)
    for starts in strips(code, columns, count, vectors):
        first, stop = spans.of_strip(starts[0])
        for top in covering(code, rows, height):
            tile = _Tile(result, top, height, starts, count)
            if is_symmetric:
                with code.when(Int(code, str(starts[0])) < top + height):
                    sums = tile.sums(a, b, first, stop)
                    tile.store(sums)
                    tile.store_mirrored(sums)
            else:
                tile.store(tile.sums(a, b, *narrowed(top, first, stop)))


class _Spans:
    """The range of the inner index in which a part of one factor has entries.

    That is all of it if the other factor holds NaN or infinity, whose product with zero is not
    zero. So the other is looked at, but only once, and only if there is a zero to leave out.
    """

    def __init__(self, factor: View, other: View) -> None:
        self.code, self.factor, self.other = factor.code, factor, other
        self.has_looked, self.is_finite = (
            Variable(self.code, self.code.real(0.0)) for _ in range(2)
        )

    def of_strip(self, column: Index) -> tuple[Int, Int]:
        """For a narrow strip of the right factor."""
        inner = self.factor.shape[0]

        def strip(k: Int) -> Scalar:
            return self.factor.load((k, column), _NARROW)

        stop = first_with_entry(self.code, strip, inner - 1, -1, -1) + 1
        return self._if_safe(first_with_entry(self.code, strip, 0, stop, 1), stop, inner)

    def of_rows(self, rows: list[Index]) -> tuple[Int, Int]:
        """For some rows of the left factor. Only whole vectors are left out."""
        code, inner = self.code, self.factor.shape[1]

        def block(k: Int) -> Scalar:
            head, *others = (abs(self.factor.load_real((i, k), _NARROW)) for i in rows)
            return sum(others, head)

        first = first_with_entry(code, block, 0, inner - (_NARROW - 1), _NARROW)
        stop = first_with_entry(code, block, inner - _NARROW, first - 1, -_NARROW) + _NARROW
        return self._if_safe(first, stop, inner)

    def _if_safe(self, first: Int, stop: Int, inner: int) -> tuple[Int, Int]:
        with self.code.when((stop - first < inner) & self.has_looked.get().equals(0.0)):
            self.has_looked.set(self.code.real(1.0))
            self.is_finite.set(_is_not_finite(self.other).select(0.0, 1.0))
        may_skip = self.is_finite.get().differs(0.0)
        return may_skip.select_index(first, 0), may_skip.select_index(stop, inner)


def _as_they_are(top: Index, first: Int, stop: Int) -> tuple[Int, Int]:
    return first, stop


def _spans_of_tiles(arrays: Arrays, a: View, b: View, height: int) -> _Narrowing:
    """Note the span of each tile's rows of ``a``, for all the strips that will meet them."""
    if not a.is_dense(1) or b.shape[1] < _WORTH_A_SEARCH:
        return _as_they_are
    spans, noted = _Spans(a, other=b), arrays.scratch(Type((a.shape[0], 2), False))
    for top in covering(a.code, a.shape[0], height):
        for k, end in enumerate(spans.of_rows([top + r for r in range(height)])):
            noted[top, k] = end.as_real()

    def narrowed(top: Index, first: Int, stop: Int) -> tuple[Int, Int]:
        start, end = (noted.load_real((top, k)).as_index() for k in range(2))
        return (first < start).select_index(start, first), (end < stop).select_index(end, stop)

    return narrowed


class _Tile:
    """Some rows of a strip of the result, as a list of vectors for each row."""

    def __init__(
        self, result: View, top: Index, height: int, starts: list[Index], count: int
    ) -> None:
        self.result, self.starts, self.count = result, starts, count
        self.rows = [top + r for r in range(height)]

    def sums(self, a: View, b: View, first: Index, stop: Index) -> list[list[Scalar]]:
        """The products over a range of the inner index."""
        code, zero = self.result.code, self.result.zero()
        totals = [[Variable(code, zero, self.count) for _ in self.starts] for _ in self.rows]
        with code.loop(first, stop) as k:
            row = [b.load((k, j), self.count) for j in self.starts]
            for i, own in zip(self.rows, totals, strict=True):
                add_multiple(own, a[i, k], row)
        return [[total.get() for total in own] for own in totals]

    def store(self, sums: list[list[Scalar]]) -> None:
        for i, row in zip(self.rows, sums, strict=True):
            for j, vector in zip(self.starts, row, strict=True):
                self.result.store((i, j), vector, self.count)

    def store_mirrored(self, sums: list[list[Scalar]]) -> None:
        """Store the transpose of a real tile that is as tall as a vector is long."""
        for j, square in zip(self.starts, zip(*sums, strict=True), strict=True):
            for r, vector in enumerate(transposed([x.real for x in square])):
                self.result.store((j + r, self.rows[0]), vector, self.count)


def add_multiple(totals: list[Variable[Scalar]], factor: Scalar, row: list[Scalar]) -> None:
    """Add a multiple of some vectors to their running sums."""
    factor = widened(factor, row[0].real.width)
    for total, entries in zip(totals, row, strict=True):
        total.set(multiply_add(factor, entries, total.get()))


def _is_not_finite(matrix: View) -> Truth:
    """Whether any entry is NaN or infinite, in which case its difference from itself is NaN."""
    code, matrix = matrix.code, matrix if matrix.is_contiguous(1) else matrix.T
    count = vector_length(matrix)
    total = Variable(code, matrix.zero(), count)
    for starts in strips(code, matrix.shape[1], count, _SUMS_IN_FLIGHT // 2):
        with code.loop(0, matrix.shape[0]) as i:
            first, *others = (x - x for x in [matrix.load((i, j), count) for j in starts])
            total.set(total.get() + sum(others, first))
    return total.get().is_nan().in_any_lane()


def _most_sums(is_complex: bool) -> int:
    """The running sums that leave registers for their terms. More would only lengthen the code."""
    return min(16, processor.vectors().registers * 3 // 4) // (2 if is_complex else 1)


def _tallest(rows: int, most: int) -> int:
    """The height of the fewest tiles that cover some rows, with the least overlap."""
    return pieces(rows, pieces(rows, min(most, _SUMS_IN_FLIGHT + 2)))


def best_tile(rows: int, vectors: int, is_complex: bool) -> tuple[int, int]:
    """The rows and the vectors of the tile that covers a matrix soonest."""
    most, busy = _most_sums(is_complex), _SUMS_IN_FLIGHT // (2 if is_complex else 1)

    def cost(tile: tuple[int, int]) -> tuple[int, int]:
        height, width = tile
        products, loads = height * width, height + width
        return pieces(rows, height) * pieces(vectors, width) * max(products, loads, busy), loads

    heights = range(1, min(rows, most // 2) + 1)
    widths = range(1, min(vectors, most // 2) + 1)
    return min(((h, w) for h in heights for w in widths if h * w <= most), key=cost)
