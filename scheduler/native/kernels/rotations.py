"""The primitive `triangularize`: unrolled without its structural zeros, or as loops over rows.

A large matrix whose factor is unique takes reflectors instead, unless it is one of a batch.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import SMALL, Arrays, Value, in_registers
from flowgraph.scheduler.native.assembly.code import (
    Code,
    Complex,
    Real,
    Scalar,
    Variable,
    is_zero,
    multiply_add,
)
from flowgraph.scheduler.native.assembly.memory import VECTOR, chunks
from flowgraph.scheduler.native.kernels.angles import (
    angle,
    is_risky,
    largest_of,
    phase,
    scales,
    squared,
)
from flowgraph.scheduler.native.kernels.reflections import Reflections
from flowgraph.scheduler.native.kernels.rotation_loops import RotationLoops
from flowgraph.scheduler.native.kernels.strips import rows_of_vectors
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
    if work <= _UNROLLED_WORK and rows * columns <= SMALL:
        result = _unrolled(arrays.code, in_registers(matrix), floor, steps)
        return (
            np.frompyfunc(lambda x: Complex.of(arrays.code, x), 1, 1)(result)
            if kind.is_complex
            else result
        )
    code, padded = arrays.code, rows_of_vectors(arrays, kind)
    with code.hoisted():  # what the loops never write stays zero
        for index, count in chunks(padded):
            padded.store(index, code.real(0.0), count)
    is_unique = floor is None and steps == columns
    if is_unique and code.lanes == 1:
        with code.when(Reflections(arrays, matrix, padded).run()):
            RotationLoops(arrays, matrix, floor, padded).run(steps)
    else:
        RotationLoops(arrays, matrix, floor, padded).run(steps)
    return replace(padded, shape=kind.shape)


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
            angles.append(angle(entries[start], *norms[-2:]))
            continue
        places = [min(start + k, len(entries) - 1) for k in range(2 if count == 2 else width)]
        after = code.vector([sums[k] for k in places]).sqrt()
        before = code.shuffle(
            after, code.vector([norms[-1]] * len(places)), [len(places), *range(len(places) - 1)]
        )
        s, c = angle(code.vector([entries[k].real for k in places]), before, after)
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
        with code.when(is_risky(sums[-1].get())):
            scale, inverse = scales(largest_of(abs(part) for x in column for part in x.parts))
            safe = [x * scale for x in column]
            for variable, value in zip(
                [*scaled, *sums, unscale], [*safe, *_running_squares(safe), inverse], strict=True
            ):
                variable.set(value)
        entries = [each.get() for each in scaled]
        norms, angles = _angles(code, entries, [each.get() for each in sums])
        turn = phase(entries[0], norms[0])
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
    sums = [squared(column[0])]
    for x in column[1:]:
        sums.append(sums[-1] + squared(x))
    return sums
