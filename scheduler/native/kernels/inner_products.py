"""A matrix times a vector where the rows lie in memory: an inner product for each row.

Each has `PARTS` running sums on any processor, which are then added in pairs.
"""

from __future__ import annotations

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import Arrays
from flowgraph.scheduler.native.assembly.code import Index, Real, Variable, multiply_add
from flowgraph.scheduler.native.assembly.memory import View, covering
from flowgraph.scheduler.native.program import Type

PARTS = 8
"""The entries of a vector. The rows must be at least so long."""


def inner_products(arrays: Arrays, matrix: View, vector: View) -> View:
    """``matrix @ vector``, for real entries."""
    code, rows = arrays.code, matrix.shape[0]
    result, height = arrays.scratch(Type((rows,), False)), min(PARTS, 1 << (rows.bit_length() - 1))
    for top in covering(code, rows, height):
        sums = _running_sums(arrays, [matrix.row(top + i) for i in range(height)], vector)
        result.store(top, _totals(sums), height)
    return result


def _running_sums(arrays: Arrays, rows: list[View], vector: View) -> list[Real]:
    code, (length,) = arrays.code, vector.shape
    totals = [Variable(code, code.real(0.0), PARTS) for _ in rows]

    def with_terms(start: Index) -> list[Real]:
        x, pairs = vector.load(start, PARTS), zip(rows, totals, strict=True)
        return [multiply_add(row.load(start, PARTS), x, total.get()).real for row, total in pairs]

    with code.loop(0, length - length % PARTS, PARTS) as start:
        for total, value in zip(totals, with_terms(start), strict=True):
            total.set(value)
    sums = [total.get() for total in totals]
    if not length % PARTS:
        return sums
    # The last vector overlaps the one before.
    is_new = arrays.table(np.arange(PARTS) + length % PARTS).load_real(0, PARTS) >= PARTS
    return [
        is_new.select(new, old) for new, old in zip(with_terms(length - PARTS), sums, strict=True)
    ]


def _totals(vectors: list[Real]) -> Real:
    """The sum of each vector's entries, side by side. Their number is a power of two."""
    shuffle, count = vectors[0].code.shuffle, len(vectors)
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        even, odd = ([*range(k, 2 * PARTS, 2)] for k in (0, 1))
        vectors = [shuffle(*pair, even) + shuffle(*pair, odd) for pair in pairs]
    (sums,) = vectors
    while sums.width > max(count, 2):
        even, odd = ([*range(k, sums.width, 2)] for k in (0, 1))
        sums = shuffle(sums, sums, even) + shuffle(sums, sums, odd)
    return sums.lane(0) + sums.lane(1) if count == 1 else sums
