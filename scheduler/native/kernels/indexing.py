"""Entries whose place depends on the data: looking up and sorting."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import (
    FEW,
    Arrays,
    Value,
    entry_of,
    in_registers,
    unrolled,
)
from flowgraph.scheduler.native.assembly.code import Complex, Index, Real, Scalar
from flowgraph.scheduler.native.assembly.memory import View, each
from flowgraph.scheduler.native.program import Type

_WRAPS_BELOW = 2.0**52  # beyond this, the product in `_wrapped` could be rounded
_UNROLLED_SORT = 12  # entries, which take 42 exchanges


def look_up(
    arrays: Arrays, kind: Type, table: Value, index: Value, *, mode: str, is_table_fixed: bool
) -> Value:
    """The primitive `look_up`. No address is formed before its index has been checked."""
    code, rows = arrays.code, arrays.in_memory_once(table, is_table_fixed)
    length, rank = rows.shape[0], len(index.shape)
    if 0 < kind.size <= FEW:
        places = {
            at: _row_in_each_lane(entry_of(index, *at).real, length, mode)
            for at in np.ndindex(index.shape)
        }
        return unrolled(kind.shape, lambda at: _load(rows, places[at[:rank]], at[rank:]))
    result, indexes = arrays.scratch(kind), arrays.in_memory(index)
    with each(code, index.shape) as outer:
        row = _row_in_each_lane(indexes.load_real(outer), length, mode)
        with each(code, rows.shape[1:]) as inner:
            result[*outer, *inner] = _load(rows, row, inner)
    return result


def _row_in_each_lane(index: Real, length: int, mode: str) -> list[Index]:
    is_valid = index.equals(index.floor())
    if mode == "wrap":
        is_valid &= abs(index) < _WRAPS_BELOW
        index = _wrapped(index, length)
    elif mode == "clip":
        is_valid &= index.is_finite()
        index = (index < 0.0).select(0.0, (index < length).select(index, length - 1))
    else:
        index = (index < 0.0).select(index + length, index)
    index.code.leave_if(~(is_valid & (index >= 0.0) & (index < length)))
    return [index.lane(k).as_index() for k in range(index.width)]


def _wrapped(index: Real, length: int) -> Real:
    rest = index - (index / length).floor() * length
    return (rest < 0.0).select(rest + length, rest)  # the quotient may have been rounded up


def _load(table: View, rows: list[Index], within: tuple[Index, ...]) -> Scalar:
    """An entry of a row that each lane chooses for itself."""
    entries = [table[row, *within] for row in rows]
    if len(entries) == 1:
        return entries[0]
    parts = [
        table.code.vector([part.lane(k) for k, part in enumerate(lanes)])
        for lanes in zip(*(entry.parts for entry in entries), strict=True)
    ]
    return Complex(*parts) if table.is_complex else parts[0]


def sorting_order(arrays: Arrays, kind: Type, table: Value) -> Value:
    """The kernel `sorting_order`, by a network of exchanges that is the same for all data."""
    code, (count, length) = arrays.code, kind.shape
    pairs = list(merge_exchange(length))
    positions = arrays.literal(np.broadcast_to(np.arange(float(length)), kind.shape))
    if length <= _UNROLLED_SORT and kind.size <= FEW:
        keys, order = in_registers(table).copy(), in_registers(positions)
        for row in range(count):
            for i, j in pairs:
                exchanged = _exchange(*(x.item(row, k) for x in (keys, order) for k in (i, j)))
                keys[row, i], keys[row, j], order[row, i], order[row, j] = exchanged
        return order
    stores = arrays.copied(table, kind), arrays.copied(positions, kind)
    network = arrays.table(np.array(pairs, float).reshape(-1, 2))
    with code.loop(0, len(pairs)) as step:
        sides = [network.load_real((step, side)).as_index() for side in (0, 1)]
        with each(code, [count]) as (line,):
            cells = [(store, (line, k)) for store in stores for k in sides]
            exchanged = _exchange(*(store.load_real(at) for store, at in cells))
            for (store, at), value in zip(cells, exchanged, strict=True):
                store[at] = value
    return stores[1]


def sort(arrays: Arrays, kind: Type, table: Value) -> Value:
    """The operation `Sort`, by the same network."""
    code, (count, length) = arrays.code, kind.shape
    pairs = list(merge_exchange(length))
    if kind.size <= 2 * FEW:
        entries = in_registers(table).copy()
        for row, (i, j) in itertools.product(range(count), pairs):
            entries[row, i], entries[row, j] = in_order(entries.item(row, i), entries.item(row, j))
        return entries
    rows, network = arrays.copied(table, kind), arrays.indexes(np.array(pairs))
    with code.loop(0, 2 * len(pairs), 2) as step:
        low, high = network(step), network(step + 1)
        with each(code, [count]) as (line,):
            both = in_order(rows.load_real((line, low)), rows.load_real((line, high)))
            rows[line, low], rows[line, high] = both
    return rows


def in_order(a: Real, b: Real) -> tuple[Real, Real]:
    """Two numbers in rising order, with NaN last."""
    swap = (b < a) | a.is_nan()
    return swap.select(b, a), swap.select(a, b)


def _exchange(a: Real, b: Real, place_a: Real, place_b: Real) -> tuple[Real, Real, Real, Real]:
    """Two keys in order, and then the places that they came from."""
    is_tie = a.equals(b) | (a.is_nan() & b.is_nan())
    swap = (b < a) | (a.is_nan() & ~b.is_nan()) | (is_tie & (place_b < place_a))
    return (
        swap.select(b, a),
        swap.select(a, b),
        swap.select(place_b, place_a),
        swap.select(place_a, place_b),
    )


def merge_exchange(length: int) -> Iterator[tuple[int, int]]:
    """The pairs of Batcher's merge-exchange sort, which takes O(n log² n) for any length."""
    powers = [1 << k for k in reversed(range((length - 1).bit_length()))]
    for p in powers:
        yield from ((i, i + p) for i in range(length - p) if not i & p)
        for q in (q for q in powers if q > p):
            yield from ((i, i + q - p) for i in range(length - q + p) if i & p)
