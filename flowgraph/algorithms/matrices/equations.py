"""Reading a dense system of equations from a caller's arguments."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.identification import finite_array


def read_equations(
    matrix: ArrayLike, right: ArrayLike, matrix_name: str, right_name: str
) -> tuple[Array, Array, tuple[int, ...]]:
    """The matrix, the right-hand sides as columns, and the shape that the solution should have."""
    A, b = finite_array(matrix, matrix_name, 2), finite_array(right, right_name, 1, 2)
    if len(b) != len(A):
        raise DataError(
            f"{right_name} has shape {b.shape}, and {matrix_name} {A.shape}. Give both {len(A)} rows."
        )
    return A, b if b.ndim == 2 else b[:, None], (A.shape[1], *b.shape[1:])
