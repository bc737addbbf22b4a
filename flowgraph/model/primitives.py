"""What node functions compute with beyond numpy. Each works on tokens and on their stand-ins."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError, one_of
from flowgraph.model.tokens import Array, Symbolic, Token

HUGE, TINY = 2.0**400, 2.0**-400
SHRINK, GROW = 2.0**-600, 2.0**600
"""Beyond HUGE and TINY, values are scaled by an exact power of two before they are squared."""

UNDERFLOWING = 2.0**-500
"""A norm below this may have lost digits in its squares, so no rotation is made from it.

Since a whole column is scaled to above TINY, such a part of it is far below its rounding.
"""


def primitive(evaluate: Callable[..., Token]) -> Callable[..., Token]:
    """Make a function one step of a recorded program, to be lowered under its own name."""

    @functools.wraps(evaluate)
    def dispatch(*operands: Token, **settings: object) -> Token:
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
    return cast("Token", np.True_)


def select(condition: Token | bool, chosen: Token | float, otherwise: Token | float) -> Token:
    """``np.where``, quick for real scalars."""
    kind: type = type(condition)
    if kind is np.bool_ and isinstance(chosen, float) and isinstance(otherwise, float):
        return cast("Token", chosen if condition else otherwise)
    selected: Token = np.where(condition, chosen, otherwise)
    return selected[()]


def take(table: ArrayLike, index: ArrayLike, *, axis: int | None = 0, mode: str = "raise") -> Token:
    """``table[index]``, or ``np.take`` along another axis, for an index that may be a signal.

    The index holds whole numbers, of any real type. With ``mode="raise"`` negative ones count from
    the end, and one that is out of range is an error. ``"wrap"`` and ``"clip"`` are numpy's.
    """
    one_of("mode", mode, ("raise", "wrap", "clip"))
    rows, places = (x if isinstance(x, Symbolic) else np.asarray(x) for x in (table, index))
    if axis is None:
        rows, axis = np.ravel(rows), 0
    if not rows.ndim:
        raise ShapeError("the table is a single number. Give an array to pick from.")
    axis = normalize_axis_index(axis, rows.ndim)
    if axis == 0:
        return look_up(rows, places, mode=mode)
    picked = look_up(np.moveaxis(rows, axis, 0), places, mode=mode)
    return np.moveaxis(picked, range(places.ndim), range(axis, axis + places.ndim))


@primitive
def look_up(table: Token, index: Token, *, mode: str) -> Token:
    """`take` along axis 0."""
    length = len(table)
    if is_complex(index):
        raise DataError("the index is complex. Give whole numbers.")
    places = index.astype(float)
    is_whole = np.isfinite(places) & (places == np.floor(places))
    if not is_whole.all():
        raise DataError(
            f"the index is {places[~is_whole][0]}, which is not a whole number. Round it first, "
            "with np.floor or np.rint."
        )
    if length and mode != "raise":
        places = places % length if mode == "wrap" else np.clip(places, 0, length - 1)
    is_outside = (places < -length) | (places >= length)
    if is_outside.any():
        raise DataError(
            f"the index is {places[is_outside][0]:.0f}, and the table has the length {length}. Keep "
            "it within the table, or use np.take with mode='wrap' or mode='clip'."
        )
    picked: Token = table[places.astype(np.intp)]
    return picked


def is_complex(token: Token) -> bool:
    """Whether a token has a complex type, whatever its value."""
    return bool(token.dtype.kind == "c")


def conjugate(token: Token) -> Token:
    """The complex conjugate; a real token itself."""
    return token.conjugate() if is_complex(token) else token


def squared_size(token: Token) -> Token:
    """The squared modulus of each entry, as a real."""
    if is_complex(token):
        squares: Token = token.real * token.real + token.imag * token.imag
        return squares
    return token * token


def rough_size(token: Token) -> Token:
    """The larger part of each entry, which cannot overflow as a modulus can."""
    return np.maximum(abs(token.real), abs(token.imag)) if is_complex(token) else abs(token)


def safe_scale(size: Token) -> Token:
    """A power of two that brings ``size`` to where its square neither overflows nor vanishes."""
    return _beyond_range(size, SHRINK, GROW)


def _beyond_range(size: Token, if_huge: float, if_tiny: float) -> Token:
    """One of two factors for an extreme size, and otherwise 1."""
    if isinstance(size, Symbolic) and size.is_unbounded:
        return cast("Token", np.float64(1.0))
    return select(size > HUGE, if_huge, select(size < TINY, if_tiny, 1.0))


def plane_rotation(b: Token, a: Token) -> tuple[Token, Token, Token]:
    """The ``s`` and ``c`` that turn ``[b, a]`` into ``[0, n]``, and the real ``n >= 0``."""
    size_a, size_b = rough_size(a), rough_size(b)
    size = select(size_a > size_b, size_a, size_b)
    scale, unscale = safe_scale(size), _beyond_range(size, GROW, SHRINK)
    a, b = a * scale, b * scale
    square = squared_size(a) + squared_size(b)
    # Two zeros are turned as [0, 1] would be.
    extra = select(square == 0, 1.0, 0.0)
    divisor = np.sqrt(square + extra)
    return b / divisor, (a + extra) / divisor, divisor * select(square == 0, 0.0, unscale)


def rotate(s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
    """Apply the rotation of `plane_rotation` to another pair."""
    return c * b - s * a, conjugate(s) * b + conjugate(c) * a


@primitive
def triangularize(matrix: Token, floor: Token | None = None, *, pivots: int) -> Token:
    """Zero the first ``pivots`` columns below a real, non-negative diagonal, by unitary row steps.

    The further columns undergo the same steps. The result has the shape of ``matrix``.

    With a ``floor`` for each of those columns, an echelon form of ``pivots`` rows stands above
    that. Row j holds the pivot of column j, or is zero where what remained of that column was no
    longer than its floor. The rows that moved up leave zeros. So a rank decision changes no shape.

    A column is pressed by a chain of plane rotations, from the top down. That keeps small rows
    accurate beside large ones and zero rows exactly zero, which LAPACK's QR does not.
    """
    above = 0 if floor is None else pivots
    result = np.vstack([np.zeros((above, matrix.shape[1])), matrix])
    work = result[above:]
    for j in range(min(pivots, len(work)) if floor is None or not len(work) else pivots):
        _press(work[j if floor is None else 0 :, j:])
        if floor is not None:
            if not work[0, j].real <= floor[j]:
                result[j], work[0] = work[0], 0.0
            work[0, j] = 0.0
    return result


def _press(block: Array) -> None:
    """Press the first column into its top entry, in place, with all the rotations at once.

    After row k, the top row is the sum of the rows so far, weighted by their first entries, over
    the norm of those entries.
    """
    scale = safe_scale(rough_size(block[:, 0]).max())
    entries = block[:, 0] * scale
    norms = np.sqrt(np.cumsum(squared_size(entries)))
    norms[norms < UNDERFLOWING] = 0.0
    first = int(np.argmax(norms != 0))
    if first:  # the first row with an entry trades places with the top one
        entries[:first] = 0.0
        norms = np.sqrt(np.cumsum(squared_size(entries)))
        phase = entries[first] / norms[first]
        block[[0, first]] = block[first], -phase * block[0]
        entries[0], entries[first], norms[:first] = entries[first], 0.0, norms[first]
    if norms[-1] != 0:
        tops = np.cumsum(conjugate(entries / norms[-1])[:, None] * block, axis=0)
        tops *= (norms[-1] / norms)[:, None]
        block[1:] *= (norms[:-1] / norms[1:])[:, None]
        block[1:] -= (entries[1:] / norms[1:])[:, None] * tops[:-1]
        block[0] = tops[-1]
    block[:, 0] = 0.0
    block[0, 0] = norms[-1] / scale


@primitive
def substitute(matrix: Token, right: Token) -> Token:
    """Solve with the lower triangle of ``matrix``, for the columns of ``right``."""
    # Importing scipy.linalg for this would take longer than compiling a small filter.
    found = np.zeros(right.shape, np.result_type(matrix, right))
    for k, row in enumerate(matrix):
        found[k] = (right[k] - row[:k] @ found[:k]) / row[k]
    return found


@primitive
def packed_product(entries: Token, place: Token, right: Token, *, height: int) -> Token:
    """The product with a matrix that lies row by row among ``entries``, and whose size is data.

    ``place`` has its first entry, its rows and its columns. It meets only the first rows of
    ``right``, and the result is filled up with zeros to ``height`` rows.
    """
    first, rows, columns = map(int, place)
    matrix = entries[first : first + rows * columns].reshape(rows, columns)
    found = np.zeros((height, right.shape[1]), np.result_type(entries, right))
    found[:rows] = matrix @ right[:columns]
    return found
