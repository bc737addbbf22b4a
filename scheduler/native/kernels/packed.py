"""The primitive `packed_product`: loops whose lengths are read as they run."""

from __future__ import annotations

from dataclasses import replace

from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value, entry_of
from flowgraph.scheduler.native.assembly.code import Variable
from flowgraph.scheduler.native.assembly.memory import chunks
from flowgraph.scheduler.native.kernels.products import add_multiple
from flowgraph.scheduler.native.kernels.strips import strips, vector_length
from flowgraph.scheduler.native.program import Type

_ROWS_AT_ONCE, _VECTORS_AT_ONCE = 4, 2
"""Each sum waits for its last term, so several run side by side."""

_AHEAD = 1024
"""Entries. The processor does not foresee that short rows, read side by side, follow each other."""


def packed_product(
    arrays: Arrays, kind: Type, entries: Value, place: Value, right: Value, *, height: int
) -> Value:
    code, table, factor = arrays.code, arrays.in_memory(entries), arrays.in_memory(right)
    if code.lanes > 1:
        raise Refusal("the runs of a batch cannot share the loops of a packed product")
    first, rows, columns = (entry_of(place, k).real for k in range(3))
    fits = (
        (first + rows * columns <= table.shape[0]) & (rows <= height) & (columns <= factor.shape[0])
    )
    for number in (first, rows, columns):
        fits &= (number >= 0.0) & number.equals(number.floor())
    code.leave_if(~fits)

    result = arrays.scratch(kind)
    flat = replace(result, shape=(kind.size,), strides=result.strides[-1:])
    for index, count in chunks(flat):
        flat.store(index, flat.zero(), count)
    start, length, count = first.as_index(), columns.as_index(), vector_length(factor, result)
    last, (step,) = rows.as_index() - 1, table.strides
    for starts in strips(code, kind.shape[1], count, _VECTORS_AT_ONCE):
        with code.loop(0, last + 1, _ROWS_AT_ONCE) as top:
            # Beyond the last row, that row is done again.
            tile = [(top + r).at_most(last) for r in range(_ROWS_AT_ONCE)]
            totals = [[Variable(code, result.zero(), count) for _ in starts] for _ in tile]
            origins = [start + i * length for i in tile]
            ahead = (origins[0] + _AHEAD) * step + table.offset
            with code.loop(0, length) as k:
                code.prefetch(code.address(table.pointers[0], ahead + k * (_ROWS_AT_ONCE * step)))
                row = [factor.load((k, j), count) for j in starts]
                for origin, own in zip(origins, totals, strict=True):
                    add_multiple(own, table[origin + k], row)
            for i, own in zip(tile, totals, strict=True):
                for j, total in zip(starts, own, strict=True):
                    result.store((i, j), total.get(), count)
    return result
