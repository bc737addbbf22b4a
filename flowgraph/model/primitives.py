"""What node functions compute with beyond numpy. Each works on tokens and on their stand-ins."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array, Symbolic, Token

HUGE, TINY = 2.0**400, 2.0**-400
SHRINK, GROW = 2.0**-600, 2.0**600
"""Beyond HUGE and TINY, values are scaled by an exact power of two before they are squared."""


def primitive(evaluate: Callable[..., Token]) -> Callable[..., Token]:
    """Make a function one step of a recorded program, to be lowered under its own name."""

    @functools.wraps(evaluate)
    def dispatch(*operands: Token, **settings: Any) -> Token:
        for operand in operands:
            if isinstance(operand, Symbolic):
                return operand.apply(evaluate, *operands, **settings)
        return evaluate(*operands, **settings)

    return dispatch


@primitive
def require(condition: Token, *, message: str) -> Token:
    """Raise unless ``condition`` holds. Compiled code hands such a step to the token engine."""
    if not condition:
        raise DataError(message)
    return np.True_


def select(condition: Token, chosen: Token, otherwise: Token) -> Token:
    """``np.where``, quick for real scalars."""
    if type(condition) is np.bool_ and isinstance(chosen, float) and isinstance(otherwise, float):
        return chosen if condition else otherwise
    selected: Token = np.where(condition, chosen, otherwise)
    return selected[()]


def is_complex(token: Token) -> bool:
    """Whether a token has a complex type, whatever its value."""
    return bool(token.dtype.kind == "c")


def conjugate(token: Token) -> Token:
    """The complex conjugate; a real token itself."""
    return token.conjugate() if is_complex(token) else token


def squared_size(token: Token) -> Token:
    """The squared modulus of each entry, as a real."""
    if is_complex(token):
        return token.real * token.real + token.imag * token.imag
    return token * token


def rough_size(token: Token) -> Token:
    """The larger part of each entry, which cannot overflow as a modulus can."""
    return np.maximum(abs(token.real), abs(token.imag)) if is_complex(token) else abs(token)


def safe_scale(size: Token) -> Token:
    """A power of two that brings ``size`` to where its square neither overflows nor vanishes."""
    return select(size > HUGE, SHRINK, select(size < TINY, GROW, 1.0))


def plane_rotation(b: Token, a: Token) -> tuple[Token, Token, Token]:
    """The ``s`` and ``c`` that turn ``[b, a]`` into ``[0, n]``, and the real ``n >= 0``."""
    size_a, size_b = rough_size(a), rough_size(b)
    scale = safe_scale(select(size_a > size_b, size_a, size_b))
    a, b = a * scale, b * scale
    norm = np.sqrt(squared_size(a) + squared_size(b))
    vanishes = norm == 0
    divisor = select(vanishes, 1.0, norm)
    return b / divisor, select(vanishes, a + 1.0, a) / divisor, norm / scale


def rotate(s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
    """Apply the rotation of `plane_rotation` to another pair."""
    return c * b - s * a, conjugate(s) * b + conjugate(c) * a


@primitive
def triangularize(matrix: Token, floor: Token = None, *, pivots: int) -> Token:
    """Zero the first ``pivots`` columns below a real, non-negative diagonal, by unitary row steps.

    The further columns undergo the same steps. The result has the shape of ``matrix``.

    With a ``floor`` for each of those columns, an echelon form of ``pivots`` rows stands above
    that. Row j holds the pivot of column j, or is zero where what remained of that column was no
    longer than its floor. The rows that moved up leave zeros. So a rank decision changes no shape.

    Each Householder step leads with the row that has the largest entry. That keeps small rows
    accurate beside large ones and zero rows exactly zero, which LAPACK's QR does not.
    """
    above = 0 if floor is None else pivots
    result = np.vstack([np.zeros((above, matrix.shape[1])), matrix])
    work = result[above:]
    row = 0
    for column in range(pivots):
        if row == len(work):
            break
        pressed = _reflect(work[row:, column:], 0.0 if floor is None else floor[column])
        if floor is not None and pressed:
            result[column, column:], work[row] = work[row, column:], 0.0
        row += pressed or floor is None
    return result


def _reflect(block: Array, floor: float) -> bool:
    """Press the first column into its top entry, in place, unless it is no longer than floor."""
    sizes = rough_size(block[:, 0])
    lead = sizes.argmax()
    scale = safe_scale(sizes[lead])
    norm = np.sqrt(squared_size(block[:, 0] * scale).sum())
    if norm / scale <= floor:
        return False
    block[[0, lead]] = block[[lead, 0]]
    vector = block[:, 0] * scale
    size = np.sqrt(squared_size(vector[0]))
    phase = vector[0] / size
    vector /= phase * (size + norm)
    vector[0] = 1.0
    block -= np.outer(vector, (1.0 + size / norm) * (conjugate(vector) @ block))
    block[0] *= -conjugate(phase)
    block[:, 0] = 0.0
    block[0, 0] = norm / scale
    return True


@primitive
def substitute(matrix: Token, right: Token) -> Token:
    """Solve with the lower triangle of ``matrix``, for the columns of ``right``."""
    if not right.size:
        return np.zeros(right.shape, np.result_type(matrix, right))
    return scipy.linalg.solve_triangular(matrix, right, lower=True, check_finite=False)
