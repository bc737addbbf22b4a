"""The one-dimensional transforms of ``np.fft``."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.primitives import conjugate
from flowgraph.model.symbolic.formulas.operands import along, inexact
from flowgraph.model.symbolic.kernels import fourier
from flowgraph.model.tokens import Token


def fft(a: ArrayLike, n: int | None = None, axis: int = -1, norm: str | None = None) -> Token:
    return along(axis, lambda rows: _transform(_resized(rows, n), norm, inverse=False), inexact(a))


def ifft(a: ArrayLike, n: int | None = None, axis: int = -1, norm: str | None = None) -> Token:
    return along(axis, lambda rows: _transform(_resized(rows, n), norm, inverse=True), inexact(a))


def rfft(a: ArrayLike, n: int | None = None, axis: int = -1, norm: str | None = None) -> Token:
    spectrum = fft(a, n, axis, norm)
    return np.take(spectrum, np.arange(spectrum.shape[axis] // 2 + 1), axis)


def irfft(a: ArrayLike, n: int | None = None, axis: int = -1, norm: str | None = None) -> Token:
    def signals(rows: Token) -> Token:
        length = 2 * (rows.shape[1] - 1) if n is None else n
        half = _resized(rows, length // 2 + 1)
        mirrored = conjugate(half[:, (length - 1) // 2 : 0 : -1])
        whole = fourier(np.concatenate([half, mirrored], axis=1), inverse=True)
        return _normalized(whole.real, norm, inverse=True)

    return along(axis, signals, inexact(a))


def _resized(rows: Token, length: int | None) -> Token:
    """Rows cut to a length, or filled up to it with zeros."""
    if length is None or length == rows.shape[1]:
        return rows
    zeros = np.zeros((len(rows), max(0, length - rows.shape[1])))
    return np.concatenate([rows[:, :length], zeros], axis=1)


def _transform(rows: Token, norm: str | None, *, inverse: bool) -> Token:
    return _normalized(fourier(rows, inverse=inverse), norm, inverse=inverse)


def _normalized(rows: Token, norm: str | None, *, inverse: bool) -> Token:
    length = rows.shape[1]
    if norm == "ortho":
        return rows * (1 / math.sqrt(length))
    is_divided = (norm == "forward") != inverse
    return rows * (1 / length) if is_divided else rows
