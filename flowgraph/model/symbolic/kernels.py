"""The primitives that the formulas of numpy's functions need. On tokens they are numpy's own."""

from __future__ import annotations

import numpy as np

from flowgraph.model.primitives import primitive
from flowgraph.model.tokens import Token


@primitive
def assume(condition: Token) -> Token:
    """Leave a period in which ``condition`` fails to the token engine, and so to numpy itself.

    A formula may thus pass over rare cases, and still never give another answer than numpy.
    """
    return condition


@primitive
def differentiated_as(value: Token, formula: Token) -> Token:
    """``value``, with the derivative of a ``formula`` of the same shape."""
    return value


def held(value: Token) -> Token:
    """``value``, taken as a constant when derivatives are formed."""
    return differentiated_as(value, np.zeros(value.shape))


@primitive
def from_parts(real: Token, imag: Token) -> Token:
    """``real + 1j * imag``, but with infinities and the signs of zeros kept."""
    joined = np.empty(np.broadcast_shapes(np.shape(real), np.shape(imag)), complex)
    joined.real, joined.imag = real, imag
    return joined[()]


@primitive
def to_whole(real: Token) -> Token:
    """``real.astype(int)``."""
    return real.astype(np.int64)


@primitive
def sorting_order(table: Token) -> Token:
    """The positions that sort each row of a real table. Ties keep their order, and NaN is last."""
    return np.argsort(table, axis=1, kind="stable")


@primitive
def convolution(longer: Token, shorter: Token, *, start: int, count: int) -> Token:
    """``count`` entries of the full convolution of two vectors, from ``start`` on."""
    return np.convolve(longer, shorter)[start : start + count]


@primitive
def fourier(table: Token, *, inverse: bool) -> Token:
    """The discrete Fourier transform of each row, not divided by its length in either direction."""
    return np.fft.ifft(table, norm="forward") if inverse else np.fft.fft(table)


@primitive
def solve(matrix: Token, right: Token) -> Token:
    """Solve with one square matrix for the columns of ``right``."""
    return np.linalg.solve(matrix, right)


@primitive
def determinant(matrix: Token) -> Token:
    """The determinant of one matrix."""
    found: Token = np.linalg.det(matrix)
    return found


@primitive
def cholesky(matrix: Token) -> Token:
    """The lower Cholesky factor of one matrix, from its lower triangle."""
    return np.linalg.cholesky(matrix)
