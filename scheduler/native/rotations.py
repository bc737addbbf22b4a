"""The primitive `triangularize`: unrolled without its structural zeros, or as loops over rows.

No index depends on the data, so either form also serves the lanes of a batch.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from flowgraph.model.primitives import GROW, HUGE, SHRINK, TINY, UNDERFLOWING
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.arrays import Arrays, Value, in_registers
from flowgraph.scheduler.native.code import (
    Code,
    Complex,
    Index,
    Int,
    Real,
    Scalar,
    Truth,
    Variable,
    is_zero,
    multiply_add,
)
from flowgraph.scheduler.native.memory import VECTOR, View, chunks
from flowgraph.scheduler.native.program import Type

_UNROLLED_WORK = 700  # rows times columns times pivots


def triangularize(
    arrays: Arrays, kind: Type, matrix: Value, floor: Value | None = None, *, pivots: int
) -> Value:
    rows, columns = matrix.shape
    if not rows or not kind.size:
        return arrays.literal(np.zeros(kind.shape, kind.dtype))
    steps = min(rows, pivots) if floor is None else pivots
    work = rows * columns * steps * (3 if kind.is_complex else 1)
    if work <= _UNROLLED_WORK:
        result = _unrolled(arrays.code, in_registers(matrix), floor, steps)
        return (
            np.frompyfunc(lambda x: Complex.of(arrays.code, x), 1, 1)(result)
            if kind.is_complex
            else result
        )
    return _Looped(arrays, kind, matrix, floor).run(steps)


def _squared(x: Scalar) -> Real:
    total: Real = functools.reduce(operator.add, [part * part for part in x.parts])
    return total


def _largest(sizes: Iterable[Real]) -> Real:
    return functools.reduce(lambda a, b: (a > b).select(a, b), sizes)


def _is_risky(total: Real) -> Truth:
    """Whether a sum of squares may have overflowed or lost digits to underflow."""
    return (total > HUGE * HUGE) | (total < TINY * TINY)


def _scales(largest: Real) -> tuple[Real, Real]:
    """The safe scale of the primitives, and its inverse."""
    huge, tiny = largest > HUGE, largest < TINY
    return huge.select(SHRINK, tiny.select(GROW, 1.0)), huge.select(GROW, tiny.select(SHRINK, 1.0))


def _phase(x: Scalar, size: Real) -> Scalar:
    """What makes a leading entry real and non-negative."""
    if isinstance(x, Real):
        return (x < 0.0).select(-1.0, 1.0)
    return (size < UNDERFLOWING).select(1.0, x.conjugate() * (1.0 / size))


def _angle(x: Scalar, before: Real, after: Real) -> tuple[Scalar, Real]:
    """The sine and cosine that fold x into a norm, from that norm before and after."""
    extra = (after < UNDERFLOWING).select(1.0, 0.0)  # zeros are not turned
    inverse = 1.0 / (after + extra)
    return x * inverse, (before + extra) * inverse


def _angles(
    code: Code, entries: list[Scalar], sums: list[Real]
) -> tuple[list[Real], list[tuple[Scalar, Real]]]:
    """The running norms and the angles of a column, with its roots and divisions in vectors."""
    is_real = all(isinstance(x, Real) for x in entries)
    norms, angles = [abs(entries[0]) if isinstance(entries[0], Real) else sums[0].sqrt()], []
    width = VECTOR if code.lanes == 1 and is_real else 1
    for start in range(1, len(entries), width):
        count = min(width, len(entries) - start)
        if count == 1:
            norms.append(sums[start].sqrt())
            angles.append(_angle(entries[start], *norms[-2:]))
            continue
        places = [min(start + k, len(entries) - 1) for k in range(2 if count == 2 else width)]
        after = code.vector([sums[k] for k in places]).sqrt()
        before = code.shuffle(
            after, code.vector([norms[-1]] * len(places)), [len(places), *range(len(places) - 1)]
        )
        s, c = _angle(code.vector([entries[k].real for k in places]), before, after)
        norms.append(after.lane(count - 1))
        angles += [(s.real.lane(k), c.lane(k)) for k in range(count)]
    return norms, angles


def _combination(p: Scalar, x: Scalar, q: Scalar, y: Scalar) -> Scalar:
    """``p x + q y``, where x or y may be a structural zero."""
    if is_zero(x):
        return x if is_zero(y) else q * y
    return p * x if is_zero(y) else multiply_add(p, x, q * y)


def _unrolled(code: Code, matrix: Array, floor: Value | None, steps: int) -> Array:
    work, zero = matrix.copy(), code.real(0.0)
    echelon = np.full((0 if floor is None else steps, work.shape[1]), zero, object)
    for j in range(steps):
        top = j if floor is None else 0
        below = [i for i in range(top + 1, len(work)) if not is_zero(work[i, j])]
        column = [work[i, j] for i in (top, *below)]
        # Scaling is rare, so a branch keeps it off the critical path.
        scaled, unscale = [Variable(code, x) for x in column], Variable(code, code.real(1.0))
        sums = [Variable(code, x) for x in _running_squares(column)]
        with code.when(_is_risky(sums[-1].get())):
            scale, inverse = _scales(_largest(abs(part) for x in column for part in x.parts))
            safe = [x * scale for x in column]
            for variable, value in zip(
                [*scaled, *sums, unscale], [*safe, *_running_squares(safe), inverse], strict=True
            ):
                variable.set(value)
        entries = [each.get() for each in scaled]
        norms, angles = _angles(code, entries, [each.get() for each in sums])
        turn = _phase(entries[0], norms[0])
        lead = [x if is_zero(x) else x * turn for x in work[top, j + 1 :]]
        for i, (s, c) in zip(below, angles, strict=True):
            back, row = -s, list(work[i, j + 1 :])
            work[i, j:] = [
                zero,
                *(_combination(back, a, c, b) for a, b in zip(lead, row, strict=True)),
            ]
            lead = [_combination(c, a, s.conjugate(), b) for a, b in zip(lead, row, strict=True)]
        work[top, j:] = [norms[-1] * unscale.get(), *lead]
        if floor is not None:
            missing = work[0, j] <= floor[j]
            echelon[j, j:] = [x if is_zero(x) else missing.select(0.0, x) for x in work[0, j:]]
            work[0, j:] = [zero, *(x if is_zero(x) else missing.select(x, 0.0) for x in lead)]
    return np.vstack([echelon, work])


def _running_squares(column: list[Scalar]) -> list[Real]:
    sums = [_squared(column[0])]
    for x in column[1:]:
        sums.append(sums[-1] + _squared(x))
    return sums


class _Looped:
    """Rows are padded to whole vectors. A column's angles are found first, several at a time."""

    def __init__(self, arrays: Arrays, kind: Type, matrix: Value, floor: Value | None) -> None:
        self.code = code = arrays.code
        self.rows: int = matrix.shape[0]
        self.columns: int = matrix.shape[1]
        self.is_dense = code.lanes == 1 and not kind.is_complex
        self.step = 2 * VECTOR if self.is_dense else 1
        width = -(-self.columns // self.step) * self.step
        self.result = arrays.scratch(Type((kind.shape[0], width), kind.is_complex))
        above = kind.shape[0] - self.rows
        offset = self.result.offset + above * self.result.strides[0]
        self.work = replace(self.result, offset=offset, shape=(self.rows, width))
        self.floor = None if floor is None else arrays.in_memory(floor)
        with code.hoisted():  # what the loop never writes stays zero
            for index, count in chunks(self.result):
                self.result.store(index, code.real(0.0), count)
        arrays.copy(matrix, replace(self.work, shape=matrix.shape))
        length = self.rows + 2 * VECTOR
        self.entries, self.sines = (
            arrays.scratch(Type((length,), kind.is_complex)) for _ in range(2)
        )
        self.sums, self.cosines = (arrays.scratch(Type((length,), False)) for _ in range(2))
        offset = arrays.scratch(Type((length,), False)).offset * code.lanes
        self.places = code.emit(f"getelementptr i64, ptr %scratch, i64 {offset}")

    def run(self, steps: int) -> View:
        code = self.code
        with code.loop(0, steps) as j:
            top: Index = j if self.floor is None else 0
            count, unscale = self._measure(top, j)
            turn = self._find_angles(count)
            norm = self.sums.load_real(count - 1) * unscale
            rest = Variable(code, j & -self.step)
            for width in (2 * self.step, self.step) if self.is_dense else (1,):
                if width <= self.work.shape[1]:
                    with code.loop(rest.get(), self.work.shape[1] - width + 1, width) as start:
                        self._rotate(top, j, start, width, count, turn, norm)
                        rest.set(start + width)
            with code.loop(0, count) as k:
                self.work[self._place(k), j] = code.real(0.0)
            if self.floor is None:
                self.work[j, j] = norm
            else:
                self.result[j, j] = (norm <= self.floor.load_real(j)).select(0.0, norm)
        return replace(self.result, shape=(self.result.shape[0], self.columns))

    def _place(self, k: Index, row: Index | None = None) -> Int:
        """Read, or write, the k-th of the rows that take part."""
        address = self.code.emit(f"getelementptr i64, ptr {self.places}, i64 {k}")
        if row is not None:
            self.code.lines.append(f"store i64 {row}, ptr {address}")
        return Int(self.code, self.code.emit(f"load i64, ptr {address}"))

    def _measure(self, top: Index, j: Int) -> tuple[Int, Real]:
        """List the top row and those with an entry in column j, with running sums of squares."""
        code = self.code
        count, total = Variable(code, Int(code, "0")), Variable(code, code.real(0.0))

        def note(i: Index, x: Scalar) -> None:
            k = count.get()
            self._place(k, i)
            total.set(total.get() + _squared(x))
            self.entries[k], self.sums[k] = x, total.get()
            count.set(k + 1)

        note(top, self.work[top, j])
        with code.loop(top + 1, self.rows) as i:
            x = self.work[i, j]
            with code.when(x.differs(0.0)):
                note(i, x)
        unscale = Variable(code, code.real(1.0))
        with code.when(_is_risky(total.get())):
            largest = Variable(code, code.real(0.0))
            with code.loop(0, count.get()) as k:
                largest.set(_largest([largest.get(), *map(abs, self.entries[k].parts)]))
            scale, inverse = _scales(largest.get())
            unscale.set(inverse)
            total.set(code.real(0.0))
            with code.loop(0, count.get()) as k:
                x = self.entries[k] = self.entries[k] * scale
                total.set(total.get() + _squared(x))
                self.sums[k] = total.get()
        return count.get(), unscale.get()

    def _find_angles(self, count: Int) -> Scalar:
        code, width = self.code, VECTOR if self.is_dense else 1
        first = self.sums.load_real(0).sqrt() if self.entries.is_complex else abs(self.entries[0])
        self.sums[0] = first
        before = Variable(code, first, width)
        with code.loop(1, count, width) as k:
            after = self.sums.load_real(k, width).sqrt()
            earlier = (
                code.shuffle(before.get(), after, [3, 4, 5, 6]) if self.is_dense else before.get()
            )
            s, c = _angle(self.entries.load(k, width), earlier, after)
            for view, value in ((self.sums, after), (self.sines, s), (self.cosines, c)):
                view.store(k, value, width)
            before.set(after)
        return _phase(self.entries[0], first)

    def _rotate(
        self, top: Index, j: Int, start: Int, width: int, count: Int, turn: Scalar, norm: Real
    ) -> None:
        """Pass some columns of every listed row through the rotations."""
        code, work = self.code, self.work
        lead = Variable(code, work.load((top, start), width) * turn, width)
        with code.loop(1, count) as k:
            i, s, c, a = self._place(k), self.sines[k], self.cosines[k], lead.get()
            b = work.load((i, start), width)
            work.store((i, start), multiply_add(-s, a, c * b), width)
            lead.set(multiply_add(c, a, s.conjugate() * b))
        if self.floor is None:
            work.store((top, start), lead.get(), width)
        else:
            missing = norm <= self.floor.load_real(j)
            self.result.store((j, start), missing.select(0.0, lead.get()), width)
            work.store((top, start), missing.select(lead.get(), 0.0), width)
