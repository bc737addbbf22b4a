"""The primitive `triangularize`: unrolled without its structural zeros, or as loops over rows.

A large matrix whose factor is unique takes reflectors instead, unless it is one of a batch.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.scheduler.native.assembly.arrays import SMALL, Arrays, Pieces, Value
from flowgraph.scheduler.native.assembly.code import Code, Complex
from flowgraph.scheduler.native.assembly.memory import chunks
from flowgraph.scheduler.native.kernels.reflections import Reflections
from flowgraph.scheduler.native.kernels.rotation_loops import RotationLoops
from flowgraph.scheduler.native.kernels.strips import rows_of_vectors, whole_vector
from flowgraph.scheduler.native.kernels.unrolled_rotations import unrolled_rotations
from flowgraph.scheduler.native.program import Type

_UNROLLED, _UNROLLED_IN_VECTORS = (700, SMALL), (1200, 150)
"""The most rows times columns times pivots, and the most entries.

The second is for an echelon form, in which loops find no triangle to leave out.
"""

_FEWEST_STEPS, _FEWEST_COLUMNS = 3, 6
"""With fewer, the vectors do not make up for moving the entries in and out."""


def triangularize(
    arrays: Arrays, kind: Type, matrix: Value | Pieces, floor: Value | None = None, *, pivots: int
) -> Value:
    rows, columns = matrix.shape
    if not rows or not kind.size:
        return arrays.literal(np.zeros(kind.shape, kind.dtype))
    steps = min(rows, pivots) if floor is None else pivots
    work = rows * columns * steps * (3 if kind.is_complex else 1)
    width = _columns_a_vector(arrays.code, columns, steps)
    most_work, most_entries = _UNROLLED_IN_VECTORS if width > 1 and floor is not None else _UNROLLED
    if work <= most_work and rows * columns <= most_entries:
        result = unrolled_rotations(arrays.code, arrays.entries(matrix), floor, steps, width)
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


def _columns_a_vector(code: Code, columns: int, steps: int) -> int:
    return whole_vector(code) if steps >= _FEWEST_STEPS and columns >= _FEWEST_COLUMNS else 1
