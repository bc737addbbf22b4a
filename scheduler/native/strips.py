"""Covering the rows of a matrix with strips of vectors, which a kernel keeps in registers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flowgraph.scheduler.native import processor
from flowgraph.scheduler.native.angles import largest_of, squared
from flowgraph.scheduler.native.arrays import Arrays
from flowgraph.scheduler.native.code import Code, Index, Int, Variable
from flowgraph.scheduler.native.memory import View
from flowgraph.scheduler.native.program import Type


def pieces(length: int, size: int) -> int:
    """How many of that size cover a length."""
    return -(-length // size)


def whole_vector(code: Code) -> int:
    """The neighbours in a vector of full width. In a batch, the lanes fill the vector instead."""
    return processor.vectors().width if code.lanes == 1 else 1


def vector_length(*matrices: View) -> int:
    """How many neighbours in a row to take at once, in matrices of one width."""
    if not all(matrix.is_contiguous(1) for matrix in matrices):
        return 1
    longest_that_fits = 1 << (matrices[0].shape[1].bit_length() - 1)
    return min(processor.vectors().width, longest_that_fits)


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
            last = length - size
            start = (start < last).select_index(start, last)
        yield start


def strips(code: Code, length: int, count: int, vectors: int) -> Iterator[list[Index]]:
    """A loop over a row that gives the starts of so many vectors. They overlap as in `covering`."""
    span = min(length, vectors * count)
    offsets = [min(offset, span - count) for offset in range(0, span, count)]
    for start in covering(code, length, span):
        yield [start + offset for offset in offsets]


def remaining_strips(
    code: Code, column: Int, width: int, count: int, most: int
) -> Iterator[list[Int]]:
    """Loops over a row of whole vectors, from the vector that holds a column, with no overlap.

    They give the starts of a strip's vectors: the ``most`` at a time, and then all that are left.
    """
    rest = Variable(code, column & -count)
    for vectors in range(min(most, width // count), 0, -1):
        with code.loop(rest.get(), width - vectors * count + 1, vectors * count) as start:
            yield [start + k * count for k in range(vectors)]
            rest.set(start + vectors * count)


def row_ends(arrays: Arrays, matrix: View, columns: int, squares: View | None = None) -> View:
    """For each column, the row from which it and all earlier columns hold only zeros.

    Triangularizing those columns leaves such rows as they are. The rows of the matrix are whole
    vectors. ``squares`` gets the squared norm of each column.
    """
    code, count, (rows, width) = arrays.code, processor.vectors().width, matrix.shape
    ends, numbers = arrays.scratch(Type((width,), False)), arrays.table(np.arange(1.0, rows + 1))
    with code.loop(0, columns, count) as j:
        end, total = (Variable(code, code.real(0.0), count) for _ in range(2))
        with code.loop(0, rows) as i:
            entries = matrix.load((i, j), count)
            end.set(entries.differs(0.0).select(numbers.load_real(i), end.get()))
            if squares is not None:
                total.set(total.get() + squared(entries))
        ends.store(j, end.get(), count)
        if squares is not None:
            squares.store(j, total.get(), count)
    last = Variable(code, code.real(0.0))
    with code.loop(0, columns) as j:
        last.set(largest_of([last.get(), ends.load_real(j)]))
        ends[j] = last.get()
    return ends
