"""Products, folds and substitution: unrolled when small, and else in register blocks."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly import processor
from flowgraph.scheduler.native.assembly.arrays import (
    FEW,
    SMALL,
    Arrays,
    Value,
    as_real,
    entry_of,
    in_registers,
    is_bulky,
    type_of,
    unrolled,
)
from flowgraph.scheduler.native.assembly.code import (
    Index,
    Int,
    Scalar,
    Truth,
    Variable,
    multiply_add,
)
from flowgraph.scheduler.native.assembly.memory import VECTOR, View, chunks
from flowgraph.scheduler.native.kernels.inner_products import PARTS, inner_products
from flowgraph.scheduler.native.kernels.products import Factors, add_multiple, best_tile, multiply
from flowgraph.scheduler.native.kernels.strips import pieces, strips, vector_length
from flowgraph.scheduler.native.program import Type

_UNROLLED_PRODUCTS = 200


def _as_matrix(value: Value, axis: int) -> Value:
    """A vector as one row (axis 0) or one column (axis 1)."""
    if len(value.shape) == 2:
        return value
    if not isinstance(value, View):
        return np.expand_dims(value, axis)
    shape, strides = [1, 1], [0, 0]
    shape[1 - axis], strides[1 - axis] = value.shape[0], value.strides[0]
    return replace(value, shape=tuple(shape), strides=tuple(strides))


def _dot(row: Array, column: Array) -> Scalar:
    """The sum starts from +0, as that of BLAS does, so it is never a negative zero."""
    total: Scalar = row[0].code.real(0.0)
    for a, b in zip(row, column, strict=True):
        total = multiply_add(a, b, total)
    return total


def matmul(
    arrays: Arrays,
    kind: Type,
    left: Value,
    right: Value,
    *,
    fixed: tuple[bool, ...],
    room: View | None = None,
) -> Value:
    """``fixed`` tells which operands are the same in every period. The result may take the ``room``."""
    a, b = _as_matrix(left, 0), _as_matrix(right, 1)
    (rows, inner), columns = a.shape, b.shape[1]
    if not inner or not kind.size:
        return arrays.literal(np.zeros(kind.shape, kind.dtype))
    is_long = is_bulky(a, b) and (max(inner, kind.size) > 2 * FEW or kind.size * inner > SMALL)
    if kind.size * inner <= _UNROLLED_PRODUCTS and not is_long:
        p, q = in_registers(a), in_registers(b)
        return unrolled((rows, columns), lambda at: _dot(p[at[0]], q[:, at[1]])).reshape(kind.shape)
    a, b = arrays.in_memory_once(a, fixed[0]), arrays.in_memory_once(b, fixed[1])
    if _takes_inner_products(a, b, fixed[0]):
        result = inner_products(arrays, a, _only_column(b))
    elif _takes_inner_products(b.T, a.T, fixed[1]):
        result = inner_products(arrays, b.T, _only_column(a.T))
    else:
        is_usable = room is not None and type_of(room) == kind and len(kind.shape) == 2
        factors = Factors(a, b, (fixed[0], fixed[1]))
        result = _in_tiles(arrays, factors, kind.is_complex, room if is_usable else None)
    if result is room:
        return result
    product = result.at(result.offsets().reshape(kind.shape))
    assert product is not None  # an axis of one entry more or less keeps the spacing even
    return product


def _takes_inner_products(matrix: View, column: View, is_fixed: bool) -> bool:
    """Whether tiles would have to transpose the matrix in each period, or could fill no vector."""
    rows, inner = matrix.shape
    are_dense = matrix.is_dense(1) and column.is_dense(0)
    return are_dense and column.shape[1] == 1 and inner >= PARTS and (rows < PARTS or not is_fixed)


def _only_column(matrix: View) -> View:
    return replace(matrix, shape=matrix.shape[:1], strides=matrix.strides[:1])


def _in_tiles(arrays: Arrays, factors: Factors, is_complex: bool, room: View | None) -> View:
    """Vectors run along the rows of the result, or of its transpose: whichever needs less copying."""
    a, b, fixed = factors
    is_symmetric = a == b.T
    costs = [_cost_of_rows(b, fixed[1]), _cost_of_rows(a.T, fixed[0])]
    is_turned = costs[1] < costs[0]
    if is_turned:
        a, b, fixed = b.T, a.T, (fixed[1], fixed[0])
    if min(costs)[0] < math.inf and not b.is_contiguous(1) and arrays.code.lanes == 1:
        with arrays.code.hoisted() if fixed[1] else nullcontext():
            b = arrays.copied(b)
    factors = Factors(b.T if is_symmetric else a, b, fixed)
    if room is not None and (is_symmetric or not is_turned):
        multiply(arrays, factors, room)
        return room
    result = arrays.scratch(Type((a.shape[0], b.shape[1]), is_complex))
    multiply(arrays, factors, result)
    return result.T if is_turned else result


def _cost_of_rows(matrix: View, is_fixed: bool) -> tuple[float, int]:
    """The entries to copy in each period before rows load as vectors, then the unused width."""
    columns = matrix.shape[1]
    copying = 0 if matrix.is_contiguous(1) or is_fixed else math.prod(matrix.shape)
    return math.inf if columns < VECTOR else copying, max(0, processor.vectors().width - columns)


def reduce(
    arrays: Arrays, kind: Type, table: Value, *, function: Callable[..., Scalar | Truth]
) -> Value:
    """Fold each row of a table that has at least one column."""

    def combine(a: Scalar, b: Scalar) -> Scalar:
        return as_real(function(a, b))

    if math.prod(table.shape) <= SMALL and not is_bulky(table):
        rows = in_registers(table)
        return unrolled(kind.shape, lambda row: functools.reduce(combine, rows[row]))
    code, result, table = arrays.code, arrays.scratch(kind), arrays.in_memory(table)
    first = replace(table, shape=kind.shape, strides=table.strides[:1])
    for (i,), count in chunks(result, first):
        width = count if table.strides[0] else 1
        total = Variable(code, table.load((i, 0), width), count)
        with code.loop(1, table.shape[1]) as k:
            total.set(combine(total.get(), table.load((i, k), width)))
        result.store(i, total.get(), count)
    return result


def accumulate(
    arrays: Arrays, kind: Type, table: Value, *, function: Callable[..., Scalar | Truth]
) -> Value:
    """`reduce`, keeping every partial result."""

    def combine(a: Scalar, b: Scalar) -> Scalar:
        return as_real(function(a, b))

    if kind.size <= SMALL and not is_bulky(table):
        rows = [list(itertools.accumulate(row, combine)) for row in in_registers(table)]
        return unrolled(kind.shape, lambda at: rows[at[0]][at[1]])
    code, result, table = arrays.code, arrays.scratch(kind), arrays.in_memory(table)
    with code.loop(0, kind.shape[0]) as i:
        total = Variable(code, table[i, 0])
        result[i, 0] = total.get()
        with code.loop(1, kind.shape[1]) as k:
            total.set(combine(total.get(), table[i, k]))
            result[i, k] = total.get()
    return result


def convolution(arrays: Arrays, kind: Type, longer: Value, shorter: Value, *, start: int) -> Value:
    """The kernel `convolution`. Its span includes all the entries where both overlap fully."""
    code, (n,), (m,), stop = arrays.code, longer.shape, shorter.shape, start + kind.size
    if kind.size * m <= _UNROLLED_PRODUCTS:
        x, h = in_registers(longer), in_registers(shorter)

        def entry(at: tuple[int, ...]) -> Scalar:
            taps = np.arange(max(0, start + at[0] - n + 1), min(m, start + at[0] + 1))
            return _dot(x[start + at[0] - taps], h[taps])

        return unrolled(kind.shape, entry)
    signal, taps, result = arrays.in_memory(longer), arrays.in_memory(shorter), arrays.scratch(kind)

    def partial_overlap(t: Int, first_tap: Index, last_tap: Index) -> None:
        total = Variable(code, result.zero())
        with code.loop(first_tap, last_tap + 1) as j:
            total.set(multiply_add(signal[t - j], taps[j], total.get()))
        result[t - start] = total.get()

    with code.loop(start, m - 1) as t:
        partial_overlap(t, 0, t)
    with code.loop(n, stop) as t:
        partial_overlap(t, t - (n - 1), m - 1)
    # The rest is the row of taps times a Toeplitz matrix, which is a view of the signal.
    (step,), (result_step,), count = signal.strides, result.strides, n - m + 1
    toeplitz = replace(
        signal, offset=signal.offset + (m - 1) * step, shape=(m, count), strides=(-step, step)
    )
    offset = result.offset + (m - 1 - start) * result_step
    middle = replace(result, offset=offset, shape=(1, count), strides=(0, result_step))
    row = replace(taps, shape=(1, m), strides=(0, *taps.strides))
    multiply(arrays, Factors(row, toeplitz), middle)
    return result


def substitute(arrays: Arrays, kind: Type, matrix: Value, right: Value) -> Value:
    """The primitive `substitute`."""
    code, (rows, columns) = arrays.code, kind.shape
    if rows * rows * columns <= _UNROLLED_PRODUCTS:
        solved = in_registers(right).copy()
        for i, j in np.ndindex(rows, columns):
            entry: Scalar = solved.item(i, j)
            for k in range(i):
                entry = multiply_add(-entry_of(matrix, i, k), solved.item(k, j), entry)
            solved[i, j] = entry / entry_of(matrix, i, i)
        return solved
    lower, given, result = arrays.in_memory(matrix), arrays.in_memory(right), arrays.scratch(kind)
    if not given.is_contiguous(1) or given.is_complex != kind.is_complex:
        given = arrays.copied(given, kind)
    count = vector_length(result)
    _, vectors = best_tile(1, pieces(columns, count), kind.is_complex)
    for starts in strips(code, columns, count, vectors):
        with code.loop(0, rows) as row:
            totals = [Variable(code, given.load((row, j), count), count) for j in starts]
            with code.loop(0, row) as known:
                found = [result.load((known, j), count) for j in starts]
                add_multiple(totals, -lower[row, known], found)
            pivot = lower[row, row]
            for j, total in zip(starts, totals, strict=True):
                result.store((row, j), total.get() / pivot, count)
    return result
