"""The primitive `triangularize` for a small matrix: straight code, without its structural zeros.

The columns that only follow the rotations may lie side by side in vectors, which changes no value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import Value, entry_of
from flowgraph.scheduler.native.assembly.code import (
    Code,
    Complex,
    Real,
    Scalar,
    Truth,
    Variable,
    is_zero,
    multiply_add,
)
from flowgraph.scheduler.native.assembly.memory import VECTOR
from flowgraph.scheduler.native.kernels.angles import (
    angle,
    is_risky,
    largest_of,
    phase,
    scales,
    squared,
)


class _Pressing(NamedTuple):
    """What pressing one column does to the rows."""

    top: int
    turn: Scalar
    """What makes the top entry real and non-negative."""
    angles: dict[int, tuple[Scalar, Real]]
    """The sine and cosine by which each row is folded into the top one."""
    norm: Real
    pivot_row: int
    missing: Truth | None
    """In an echelon form, the top row moves up to the pivot's row unless this holds."""


class _Strip:
    """Neighbouring columns, with a scalar or a vector for each row."""

    def __init__(self, code: Code, columns: Array) -> None:
        self.code = code
        self.is_filled = ~np.vectorize(is_zero, otypes=[bool])(columns)
        self.rows = [_side_by_side(code, list(row)) for row in columns]

    def column(self, k: int) -> list[Scalar]:
        """The entries of one column."""
        if self.is_filled.shape[1] == 1:
            return self.rows
        filled = zip(self.rows, self.is_filled[:, k], strict=True)
        return [_lane(row, k) if is_filled else self.code.real(0.0) for row, is_filled in filled]

    def follow(self, pressing: _Pressing) -> None:
        """Undergo the rotations of an earlier column."""
        rows, is_filled, (top, turn, angles, _, pivot_row, missing) = (
            self.rows,
            self.is_filled,
            pressing,
        )
        lead = rows[top] if is_zero(rows[top]) else rows[top] * turn
        for i, (s, c) in angles.items():
            row = rows[i]
            rows[i], lead = (
                _combination(-s, lead, c, row),
                _combination(c, lead, s.conjugate(), row),
            )
            is_filled[[top, i]] = is_filled[top] | is_filled[i]
        rows[top] = lead
        if missing is not None and not is_zero(lead):
            rows[pivot_row], rows[top] = missing.select(0.0, lead), missing.select(lead, 0.0)
            is_filled[pivot_row] = is_filled[top]


def unrolled_rotations(
    code: Code, matrix: Array, floor: Value | None, steps: int, width: int
) -> Array:
    """Press so many columns, with ``width`` of the others in each vector.

    The next column to be pressed leaves its vector one step early, so that it need not wait for it.
    """
    zero, above = code.real(0.0), 0 if floor is None else steps
    result = np.vstack([np.full((above, matrix.shape[1]), zero, object), matrix])
    places: dict[int, tuple[_Strip, int]] = {}  # of the columns that are yet to be pressed

    def gather(start: int, stop: int) -> None:
        strip = _Strip(code, result[:, start:stop])
        places.update({column: (strip, column - start) for column in range(start, stop)})

    def take_out(column: int) -> None:
        strip, lane = places.pop(column)
        result[:, column] = strip.column(lane)

    singles = min(steps, 2)
    for column in range(singles):
        gather(column, column + 1)
    for stop in range(matrix.shape[1], singles, -width):
        gather(max(singles, stop - width), stop)
    for j in range(steps):
        take_out(j)
        if j + 1 < steps:
            take_out(j + 1)
            gather(j + 1, j + 2)
        pressing = _press(code, result[:, j], j, j if floor is None else above, floor)
        for strip in dict.fromkeys(places[column][0] for column in sorted(places)):
            strip.follow(pressing)
        result[j:, j] = zero
        missing = pressing.missing
        result[j, j] = pressing.norm if missing is None else missing.select(0.0, pressing.norm)
    for column in list(places):
        take_out(column)
    return result


def _press(code: Code, whole: Array, j: int, top: int, floor: Value | None) -> _Pressing:
    below = [i for i in range(top + 1, len(whole)) if not is_zero(whole[i])]
    column = [whole[i] for i in (top, *below)]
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
    norm = norms[-1] * unscale.get()
    missing = None if floor is None else norm <= entry_of(floor, j).real
    turn = phase(entries[0], norms[0])
    return _Pressing(top, turn, dict(zip(below, angles, strict=True)), norm, j, missing)


def _side_by_side(code: Code, entries: list[Scalar]) -> Scalar:
    """A vector that starts with the entries, and whose length is a power of two."""
    if len(entries) == 1 or all(map(is_zero, entries)):
        return entries[0]
    padding = [code.real(0.0)] * ((1 << (len(entries) - 1).bit_length()) - len(entries))
    real = code.vector([x.real for x in entries] + padding)
    if all(isinstance(x, Real) for x in entries):
        return real
    return Complex(real, code.vector([x.imag for x in entries] + padding))


def _lane(vector: Scalar, k: int) -> Scalar:
    parts = [part.lane(k) for part in vector.parts]
    return Complex(*parts) if isinstance(vector, Complex) else parts[0]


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


def _running_squares(column: list[Scalar]) -> list[Real]:
    sums = [squared(column[0])]
    for x in column[1:]:
        sums.append(sums[-1] + squared(x))
    return sums
