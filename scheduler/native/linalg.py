"""Products, reductions, triangularization and substitution, lowered to loops."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from flowgraph.model.primitives import GROW, HUGE, SHRINK, TINY
from flowgraph.scheduler.native.arrays import SMALL, Arrays, Value, View, unrolled
from flowgraph.scheduler.native.code import Code, Complex, Int, Real, Scalar, Truth, Variable
from flowgraph.scheduler.native.program import Type


def _zero(code: Code, is_complex: bool) -> Scalar:
    return Complex.of(code, 0j) if is_complex else code.real(0.0)


def _as_matrix(value: Value, axis: int) -> Value:
    """A vector as one row (axis 0) or one column (axis 1)."""
    if len(value.shape) == 2:
        return value
    if not isinstance(value, View):
        return np.expand_dims(value, axis)
    shape, strides = [1, 1], [0, 0]
    shape[1 - axis], strides[1 - axis] = value.shape[0], value.strides[0]
    return replace(value, shape=tuple(shape), strides=tuple(strides))


def matmul(arrays: Arrays, kind: Type, left: Value, right: Value) -> Value:
    code = arrays.code
    a, b = _as_matrix(left, 0), _as_matrix(right, 1)
    (rows, inner), columns = a.shape, b.shape[1]
    if not inner or not kind.size:
        return arrays.literal(np.zeros(kind.shape, kind.dtype))
    if kind.size <= SMALL and kind.size * inner <= 8 * SMALL:
        a, b = unrolled(a.shape, a.__getitem__), unrolled(b.shape, b.__getitem__)
        return unrolled(
            (rows, columns), lambda at: functools.reduce(operator.add, a[at[0]] * b[:, at[1]])
        ).reshape(kind.shape)
    a, b = arrays.in_memory(a), arrays.in_memory(b)
    result = arrays.scratch(kind)
    product = View.packed(
        code, result.pointer, result.offset, Type((rows, columns), kind.is_complex)
    )
    if columns < 8:
        with arrays.each((rows, columns)) as (i, j):
            total = Variable(code, _zero(code, kind.is_complex))
            with code.loop(0, inner) as k:
                total.set(total.get() + a[i, k] * b[k, j])
            product[i, j] = total.get()
        return arrays.settle(result)
    # Adding whole rows lets LLVM use vector instructions without reordering any sum.
    if b.strides[1] != 1 + b.is_complex:
        b, strided = arrays.scratch(Type(b.shape, b.is_complex)), b
        arrays.copy(strided, b)
    with code.loop(0, rows) as i:
        with code.loop(0, columns) as j:
            product[i, j] = code.real(0.0)
        with code.loop(0, inner) as k:
            factor = a[i, k]
            with code.loop(0, columns) as j:
                product[i, j] = product[i, j] + factor * b[k, j]
    return arrays.settle(result)


def reduce(arrays: Arrays, kind: Type, function: Callable[..., Any], table: Value) -> Value:
    """Fold each row of a table that has at least one column."""

    def combine(a: Scalar, b: Scalar) -> Scalar:
        result = function(a, b)
        return result.select(1.0, 0.0) if isinstance(result, Truth) else result

    if not isinstance(table, View):
        return unrolled(kind.shape, lambda row: functools.reduce(combine, table[row]))
    result = arrays.scratch(kind)
    with arrays.each(kind.shape) as (i,):
        total = Variable(arrays.code, table[i, 0])
        with arrays.code.loop(1, table.shape[1]) as k:
            total.set(combine(total.get(), table[i, k]))
        result[i] = total.get()
    return arrays.settle(result)


def substitute(arrays: Arrays, kind: Type, matrix: Value, right: Value) -> Value:
    """The primitive `substitute`."""
    if not kind.size:
        return np.empty(kind.shape, object)
    code, lower, result = arrays.code, arrays.in_memory(matrix), arrays.scratch(kind)
    arrays.copy(right, result)
    rows, columns = kind.shape
    with code.loop(0, rows) as i:
        with code.loop(0, i) as k:
            factor = lower[i, k]
            with arrays.each([columns]) as (j,):
                result[i, j] = result[i, j] - factor * result[k, j]
        diagonal = lower[i, i]
        with arrays.each([columns]) as (j,):
            result[i, j] = result[i, j] / diagonal
    return arrays.settle(result)


def triangularize(
    arrays: Arrays, kind: Type, matrix: Value, floor: Value = None, *, pivots: int
) -> Value:
    """The primitive `triangularize`, step for step."""
    code = arrays.code
    rows, columns = matrix.shape
    if not rows or not kind.size:
        return arrays.literal(np.zeros(kind.shape, kind.dtype))
    result, above = arrays.scratch(kind), kind.shape[0] - rows
    work = replace(result, offset=result.offset + above * result.strides[0], shape=matrix.shape)
    arrays.copy(matrix, work)
    if floor is not None:
        floor = arrays.in_memory(floor)
        with arrays.each((above, columns)) as index:
            result[index] = code.real(0.0)
    next_row = Variable(code, Int(code, "0"))
    with code.loop(0, pivots) as column:
        row = next_row.get()
        with code.when(row < rows):
            lead, scale, norm = _measure(work, row, column)
            with code.when(~(norm / scale <= (0.0 if floor is None else floor[column]))):
                _reflect(arrays, work, row, column, lead, scale, norm)
                if floor is not None:
                    with code.loop(column, columns) as j:
                        result[column, j], work[row, j] = work[row, j], code.real(0.0)
                    next_row.set(row + 1)
        if floor is None:
            next_row.set(row + 1)
    return arrays.settle(result)


def _squared(x: Scalar) -> Real:
    total: Real = functools.reduce(operator.add, [part * part for part in x.parts])
    return total


def _measure(work: View, row: Int, column: Int) -> tuple[Int, Real, Real]:
    """The row of a column's largest entry, a safe scale, and the scaled norm."""
    code = work.code
    lead, largest = Variable(code, row), Variable(code, code.real(0.0))
    with code.loop(row, work.shape[0]) as i:
        for part in work[i, column].parts:
            size = abs(part)
            larger = size > largest.get()
            lead.set(larger.select(i, lead.get()))
            largest.set(larger.select(size, largest.get()))
    scale = (largest.get() > HUGE).select(SHRINK, (largest.get() < TINY).select(GROW, 1.0))
    total = Variable(code, code.real(0.0))
    with code.loop(row, work.shape[0]) as i:
        total.set(total.get() + _squared(work[i, column] * scale))
    return lead.get(), scale, total.get().sqrt()


def _reflect(
    arrays: Arrays, work: View, row: Int, column: Int, lead: Int, scale: Real, norm: Real
) -> None:
    code = work.code
    rows, columns = work.shape
    with code.loop(column, columns) as j:
        work[row, j], work[lead, j] = work[lead, j], work[row, j]
    head = work[row, column] * scale
    size = _squared(head).sqrt()
    phase = head / size
    shrink, weight = 1.0 / (phase * (size + norm)), 1.0 + size / norm
    sums = arrays.scratch(Type((columns,), work.is_complex))
    with code.loop(column + 1, columns) as j:
        sums[j] = work[row, j]
    with code.loop(row + 1, rows) as i:
        entry = work[i, column] = work[i, column] * scale * shrink
        with code.when(entry.differs(0.0)), code.loop(column + 1, columns) as j:
            sums[j] = sums[j] + entry.conjugate() * work[i, j]
    turn = -phase.conjugate()
    with code.loop(column + 1, columns) as j:
        step = sums[j] = sums[j] * weight
        work[row, j] = (work[row, j] - step) * turn
    with code.loop(row + 1, rows) as i:
        entry = work[i, column]
        with code.when(entry.differs(0.0)), code.loop(column + 1, columns) as j:
            work[i, j] = work[i, j] - entry * sums[j]
        work[i, column] = code.real(0.0)
    work[row, column] = norm / scale
