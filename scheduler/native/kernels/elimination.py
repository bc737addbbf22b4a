"""Gaussian elimination with partial pivoting, and the Cholesky factor.

Rows are exchanged by selection, so no index depends on the data, and the code also serves the lanes
of a batch. A matrix that is singular or nearly so is left to the token engine. LAPACK then decides,
and the two engines cannot differ on what is an error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import (
    Arrays,
    Value,
    in_registers,
    type_of,
    unrolled,
)
from flowgraph.scheduler.native.assembly.code import (
    Complex,
    Index,
    Real,
    Scalar,
    Truth,
    Variable,
    multiply_add,
)
from flowgraph.scheduler.native.assembly.memory import VECTOR, View
from flowgraph.scheduler.native.program import Type

_UNROLLED_UP_TO = 6  # rows or columns

_CANCELLED = 2.0**-32
"""A pivot this small beside the terms that were subtracted from it has some six digits left."""

_NOISE = 2.0**-46
"""A pivot this small beside the entries above it may be nothing but their rounding errors."""


class _Grid:
    """A matrix that is changed in place: in registers, or in scratch memory."""

    def __init__(self, value: Value) -> None:
        self.value = value
        self.rows: int = value.shape[0]
        self.columns: int = value.shape[1]

    def __getitem__(self, at: tuple[Index, Index]) -> Scalar:
        if isinstance(self.value, View):
            return self.value[at]
        entry: Scalar = self.value.item(*_fixed(at))
        return entry

    def __setitem__(self, at: tuple[Index, Index], entry: Scalar) -> None:
        if isinstance(self.value, View):
            self.value[at] = entry
        else:
            self.value[_fixed(at)] = entry


def _fixed(at: tuple[Index, Index]) -> tuple[int, int]:
    row, column = at
    assert isinstance(row, int)
    assert isinstance(column, int)
    return row, column


class _Work:
    """Loops and matrices for an algorithm that is unrolled if it is small."""

    def __init__(self, arrays: Arrays, *sizes: int) -> None:
        self.arrays, self.code = arrays, arrays.code
        self.is_unrolled = max(sizes) <= _UNROLLED_UP_TO

    def copy(self, value: Value, is_complex: bool) -> _Grid:
        if not self.is_unrolled:
            return _Grid(self.arrays.copied(value, Type(value.shape, is_complex)))
        entries = in_registers(value)
        if is_complex:
            return _Grid(unrolled(value.shape, lambda at: Complex.of(self.code, entries.item(*at))))
        return _Grid(entries.copy())

    def blank(self, size: int) -> _Grid:
        """A real square matrix, whose entries are written before they are read."""
        if self.is_unrolled:
            return _Grid(np.empty((size, size), object))
        return _Grid(self.arrays.scratch(Type((size, size), False)))

    def span(self, start: Index, stop: Index) -> Iterator[Index]:
        if self.is_unrolled:
            yield from range(*_fixed((start, stop)))
        else:
            with self.code.loop(start, stop) as index:
                yield index

    def exchange(self, grid: _Grid, i: Index, k: Index, condition: Truth) -> None:
        """Exchange two rows in the lanes where the condition holds."""
        guard: AbstractContextManager[None]
        guard = nullcontext() if self.is_unrolled else self.code.when(condition)
        with guard:
            for j in self.span(0, grid.columns):
                a, b = grid[i, j], grid[k, j]
                grid[i, j], grid[k, j] = condition.select(b, a), condition.select(a, b)

    def subtract(self, grid: _Grid, i: Index, factor: Scalar, k: Index, start: Index) -> None:
        """Subtract a multiple of row k from row i, from one column on."""
        view, stop, negated = grid.value, grid.columns, -factor
        if isinstance(view, View) and view.is_dense(1) and stop >= VECTOR:
            whole_vectors = start + ((stop - start) & -VECTOR)
            with self.code.loop(start, whole_vectors, VECTOR) as column:
                rows = (view.load((row, column), VECTOR) for row in (k, i))
                view.store((i, column), multiply_add(negated, *rows), VECTOR)
            start = whole_vectors
        for j in self.span(start, stop):
            grid[i, j] = multiply_add(negated, grid[k, j], grid[i, j])


def _size(x: Scalar) -> Real:
    """LAPACK's measure for choosing a pivot."""
    return abs(x) if isinstance(x, Real) else abs(x.real) + abs(x.imag)


class _Factors(NamedTuple):
    """L and U in one matrix. Entry (i, k) of ``exchanges`` is 1 if step k exchanged those rows."""

    lu: _Grid
    exchanges: _Grid


def _factor(work: _Work, matrix: Value) -> _Factors:
    lu, size = work.copy(matrix, type_of(matrix).is_complex), matrix.shape[0]
    exchanges = work.blank(size)
    for k in work.span(0, size):
        for i in work.span(k + 1, size):
            is_larger = _size(lu[i, k]) > _size(lu[k, k])
            exchanges[i, k] = is_larger.select(1.0, 0.0)
            work.exchange(lu, i, k, is_larger)
        pivot = lu[k, k].equals(0.0).select(1.0, lu[k, k])  # only zeros lie below a zero
        for i in work.span(k + 1, size):
            multiplier = lu[i, k] = lu[i, k] / pivot
            work.subtract(lu, i, multiplier, k, k + 1)
    return _Factors(lu, exchanges)


def _leave_if_doubtful(work: _Work, lu: _Grid) -> None:
    code = work.code
    for k in work.span(0, lu.rows):
        floor = Variable(code, code.real(0.0))
        for j in work.span(0, k):
            floor.set(floor.get() + (_size(lu[k, j]) * _CANCELLED + _NOISE) * _size(lu[j, k]))
        pivot = _size(lu[k, k])
        code.leave_if(~((pivot > floor.get()) & (pivot < math.inf)))


def solve(
    arrays: Arrays, kind: Type, matrix: Value, right: Value, *, is_matrix_fixed: bool
) -> Value:
    """The kernel `solve`. A matrix that is the same in every period is factored once."""
    size, work = kind.shape[0], _Work(arrays, *kind.shape)
    with arrays.code.hoisted() if is_matrix_fixed else nullcontext():
        lu, exchanges = _factor(work, matrix)
        _leave_if_doubtful(work, lu)
    x = work.copy(right, kind.is_complex)
    for k in work.span(0, size):
        for i in work.span(k + 1, size):
            work.exchange(x, i, k, exchanges[i, k].differs(0.0))
    for k in work.span(0, size):
        for i in work.span(k + 1, size):
            work.subtract(x, i, lu[i, k], k, 0)
    for from_last in work.span(0, size):
        k = size - 1 - from_last
        for j in work.span(0, x.columns):
            x[k, j] = x[k, j] / lu[k, k]
        for i in work.span(0, k):
            work.subtract(x, i, lu[i, k], k, 0)
    return x.value


def determinant(arrays: Arrays, kind: Type, matrix: Value) -> Value:
    """The kernel `determinant`. As in numpy, logarithms keep the product from overflowing early."""
    code, size = arrays.code, matrix.shape[0]
    work = _Work(arrays, size)
    lu, exchanges = _factor(work, matrix)
    sign = Variable(code, Complex.of(code, 1.0) if kind.is_complex else code.real(1.0))
    logarithm = Variable(code, code.real(0.0))
    for k in work.span(0, size):
        pivot = lu[k, k]
        code.leave_if(~pivot.is_finite())
        modulus = abs(pivot)
        logarithm.set(logarithm.get() + code.call("log", modulus))
        sign.set(sign.get() * (pivot / modulus))
        for i in work.span(k + 1, size):
            sign.set(exchanges[i, k].differs(0.0).select(-sign.get(), sign.get()))
    is_singular = logarithm.get().equals(-math.inf)
    value = is_singular.select(0.0, sign.get() * code.call("exp", logarithm.get()))
    return unrolled((), lambda _: value)


def cholesky(arrays: Arrays, kind: Type, matrix: Value) -> Value:
    """The kernel `cholesky`, column by column."""
    code, size = arrays.code, kind.shape[0]
    work = _Work(arrays, size)
    factor = work.copy(matrix, kind.is_complex)

    def typed(x: Real) -> Scalar:
        return Complex.of(code, x) if kind.is_complex else x

    def remainder(i: Index, k: Index) -> Scalar:
        rest = Variable(code, factor[i, k])
        for j in work.span(0, k):
            rest.set(multiply_add(-factor[i, j], factor[k, j].conjugate(), rest.get()))
        return rest.get()

    for k in work.span(0, size):
        square = remainder(k, k).real
        code.leave_if(~(square > abs(factor[k, k].real) * _CANCELLED))
        root = square.sqrt()
        factor[k, k] = typed(root)
        for i in work.span(k + 1, size):
            factor[i, k], factor[k, i] = remainder(i, k) * (1.0 / root), typed(code.real(0.0))
    return factor.value
