"""Covering the rows of a matrix with strips of vectors, which a kernel keeps in registers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import Arrays, IndexList
from flowgraph.scheduler.native.assembly.code import Code, Index, Int, Scalar, Truth, Variable
from flowgraph.scheduler.native.assembly.memory import View, covering, longest_vector
from flowgraph.scheduler.native.program import Type

_FEW_VECTORS = 4
"""To look at so many takes less time than to stop at the first that has an entry."""


def pieces(length: int, size: int) -> int:
    """How many of that size cover a length."""
    return -(-length // size)


def whole_vector(code: Code) -> int:
    """The neighbours in a vector of full width. In a batch, the lanes fill the vector instead."""
    return processor.vectors().width if code.lanes == 1 else 1


def rows_of_vectors(arrays: Arrays, kind: Type) -> View:
    """Scratch memory for a matrix, with its rows widened to whole vectors.

    They lie an odd number of vectors apart, or a column would crowd into few sets of the cache.
    """
    (rows, columns), step = kind.shape, whole_vector(arrays.code)
    vectors = pieces(columns, step)
    spaced = arrays.scratch(Type((rows, (vectors | 1) * step), kind.is_complex))
    return replace(spaced, shape=(rows, vectors * step))


def vector_length(*matrices: View) -> int:
    """How many neighbours in a row to take at once, in matrices of one width."""
    if not all(matrix.is_contiguous(1) for matrix in matrices):
        return 1
    return longest_vector(matrices[0].shape[1])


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


def first_with_entry(
    code: Code, load: Callable[[Int], Scalar], start: Index, stop: Index, step: int
) -> Int:
    """The first index of a range at which a vector is not all zeros, or else ``stop``."""
    return first_where(code, lambda index: load(index).differs(0.0), start, stop, step)


def first_where(
    code: Code, holds: Callable[[Int], Truth], start: Index, stop: Index, step: int
) -> Int:
    """The first index of a range at which a condition holds in any lane, or else ``stop``."""
    place = Variable(code, Int(code, str(start)))
    again = code.label("search")
    index, last = place.get(), Int(code, str(stop))
    with code.when(index < last if step > 0 else last < index):
        found = code.fresh("found")
        with code.when(holds(index), then_to=found):
            pass
        place.set(index + step)
        code.lines += [f"br label %{again}", f"{found}:"]
    return index


def first_entry(row: View) -> Int:
    """The column of the first entry that is not zero, or else the width, which is whole vectors."""
    code, (width,), step = row.code, row.shape, processor.vectors().width
    if width <= _FEW_VECTORS * step:
        masks = (row.load(j, step).differs(0.0).as_bits() * 2**j for j in range(0, width, step))
        entries: Int = functools.reduce(lambda a, b: a | b, masks)
        return entries.lowest_bit().at_most(width)
    start = first_with_entry(code, lambda j: row.load(j, step), 0, width, step)
    first = Variable(code, start)
    with code.when(start < width):
        first.set(start + row.load(start, step).differs(0.0).as_bits().lowest_bit())
    return first.get()


def row_ends(arrays: Arrays, matrix: View, columns: int) -> Callable[[Int], Int]:
    """For a column, a row from which it and all earlier columns hold only zeros.

    Triangularizing those columns leaves such rows as they are. The rows of the matrix are whole
    vectors.
    """
    code, count, (rows, width) = arrays.code, processor.vectors().width, matrix.shape
    ends, last = IndexList(arrays, width), Variable(code, Int(code, "-1"))
    with code.loop(0, columns, count) as j:
        last.set(
            first_with_entry(code, lambda i: matrix.load((i, j), count), rows - 1, last.get(), -1)
        )
        ends[j] = last.get() + 1
    return lambda j: ends[j & -count]


def row_starts(arrays: Arrays, matrix: View) -> Callable[[Int], Int]:
    """For the start of a vector, the first row that has an entry in it or to its right."""
    code, count, (rows, width) = arrays.code, processor.vectors().width, matrix.shape
    starts, first = IndexList(arrays, width), Variable(code, Int(code, str(rows)))
    with code.loop(0, width, count) as from_the_end:
        j = (width - count) - from_the_end
        first.set(first_with_entry(code, lambda i: matrix.load((i, j), count), 0, first.get(), 1))
        starts[j] = first.get()
    return starts.__getitem__
