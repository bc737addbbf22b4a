"""The product of matrices in memory: a tile of the result stays in registers while it is summed.

Each sum runs over the inner index in order, whatever the tile. So the processor changes no result.
"""

from __future__ import annotations

from typing import NamedTuple

from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import Arrays
from flowgraph.scheduler.native.assembly.code import (
    Index,
    Int,
    Scalar,
    Variable,
    multiply_add,
    widened,
)
from flowgraph.scheduler.native.assembly.memory import View, covering, transposed
from flowgraph.scheduler.native.kernels.spans import NotedSpans, span_of_rows
from flowgraph.scheduler.native.kernels.strips import (
    pieces,
    strips,
    vector_length,
)

_SUMS_IN_FLIGHT = 8
"""So many independent sums keep two multipliers busy, which take four cycles for a result."""

_NARROW = 8
"""The columns of a strip whose zeros are skipped: few enough to follow a triangle or a band."""


_WORTH_A_SEARCH = 16
"""In a shorter sum, or for fewer columns, finding zeros takes as long as multiplying them."""


class Factors(NamedTuple):
    """Two matrices, and for each whether it is the same in every period."""

    a: View
    b: View
    fixed: tuple[bool, bool] = (False, False)


def multiply(arrays: Arrays, factors: Factors, result: View) -> None:
    """Write ``a @ b``. Vectors run along the rows of ``b`` and of the result, if they can."""
    (a, b, _), (rows, columns) = factors, result.shape
    count = vector_length(b, result)
    if count > 1 and min(rows, columns) >= _NARROW and a.shape[1] >= _WORTH_A_SEARCH:
        if a == b.T and not result.is_complex:
            _multiply_symmetrically(b, result)
        else:
            _multiply_narrowly(arrays, factors, result)
        return
    height, vectors = best_tile(rows, pieces(columns, count), result.is_complex)
    for starts in strips(result.code, columns, count, vectors):
        for top in covering(result.code, rows, height):
            tile = _Tile(result, top, height, starts, count)
            tile.store(tile.sums(a, b, 0, a.shape[1]))


def _multiply_narrowly(arrays: Arrays, factors: Factors, result: View) -> None:
    """Leave out the zeros at both ends of each sum, so that a triangle or a band costs what it holds."""
    (a, b, fixed), code = factors, result.code
    (rows, columns), count = result.shape, vector_length(b, result)
    vectors = _NARROW // count
    height = _tallest(rows, _most_sums(result.is_complex) // vectors)
    of_strips = NotedSpans(arrays, b.T, _NARROW, other=a, fixed=fixed[::-1])
    may_search = a.is_dense(1) and columns >= _WORTH_A_SEARCH
    of_tiles = NotedSpans(arrays, a, height, other=b, fixed=fixed) if may_search else None
    for starts in strips(code, columns, count, vectors):
        span = of_strips[starts[0]]
        for top in covering(code, rows, height):
            tile = _Tile(result, top, height, starts, count)
            tile.store(tile.sums(a, b, *(span if of_tiles is None else span & of_tiles[top])))


def _multiply_symmetrically(b: View, result: View) -> None:
    """Write ``b.T @ b``, of which one half is the mirror of the other.

    NaN or infinity in ``b`` shows on the diagonal. Then it is done again, with no zero left out.
    """
    code, (inner, size), count = result.code, b.shape, vector_length(b, result)
    least = Variable(code, Int(code, "0"))  # of the inner index that every sum covers
    again = code.label("product")
    for starts in strips(code, size, count, _NARROW // count):
        first, stop = span_of_rows(b.T, starts[0], _NARROW)
        first, stop = first.at_most(inner - least.get()), stop.at_least(least.get())
        for top in covering(code, size, count):
            with code.when(Int(code, str(starts[0])) < top + count):
                tile = _Tile(result, top, count, starts, count)
                sums = tile.sums(b.T, b, first, stop)
                tile.store(sums)
                with code.when(Int(code, str(starts[0])) < top):
                    tile.store_mirrored(sums)
    trace = Variable(code, code.real(0.0))
    with code.loop(0, size) as k:
        trace.set(trace.get() + result.load_real((k, k)))
    with code.when(~trace.get().is_finite() & (least.get() < inner), then_to=again):
        least.set(Int(code, str(inner)))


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


def _most_sums(is_complex: bool) -> int:
    """The running sums that leave registers for their terms. More would only lengthen the code."""
    return min(16, processor.vectors().registers * 3 // 4) // (2 if is_complex else 1)


def _tallest(rows: int, most: int) -> int:
    """The height of the fewest tiles that cover some rows, with the least overlap."""
    return pieces(rows, pieces(rows, min(most, _SUMS_IN_FLIGHT)))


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
