"""The kernel `fourier`, recorded as a few products of real matrices.

Each stage of Stockham's algorithm takes one factor of the length. It is a product with the matrix
of a short transform, and a turn of each entry. Real and imaginary parts lie apart throughout, so
that both run in vectors. A length with a large prime factor goes by Bluestein's convolution.

Products have derivatives, and serve any length. The native engine has `butterflies` for those
that are common.
"""

from __future__ import annotations

import math

import numpy as np

from flowgraph.model.primitives import is_complex
from flowgraph.model.symbolic.kernels import assume, from_parts
from flowgraph.model.tokens import Array, Token

ABREAST = 8
"""The columns that `butterflies` transforms side by side."""

_RADIX = 8  # small factors are joined up to this; a larger stage does more products than it spares
_LARGEST_BUTTERFLY = 13  # a prime, whose complex entries still fit the registers
_LARGEST_PRIME = 61  # beyond it, Bluestein's two longer transforms take less than one stage


def suits_butterflies(table: Token) -> bool:
    """Whether the rows of a table are long enough for `butterflies`, and have only small factors."""
    length = table.shape[1]
    if not table.size or max(radices_of(length)) > _LARGEST_BUTTERFLY:
        return False
    return shorter_side(length) >= ABREAST


def shorter_side(length: int) -> int:
    """The rows of the squarest table that has so many entries."""
    return next(rows for rows in range(math.isqrt(length), 0, -1) if length % rows == 0)


def fourier(table: Token, *, inverse: bool) -> Token:
    """Transform each row of a stand-in."""
    if not table.size:
        return np.zeros(table.shape, complex)
    real, imag = _transform(table.real.T, table.imag.T if is_complex(table) else None, inverse)
    # The first entry of a transform holds the sum of its row. How infinities spread is numpy's.
    assume(np.all(np.isfinite(real[0] + imag[0])))
    if not is_complex(table):
        length = len(imag)
        is_its_own_mirror = 2 * np.arange(length) % length == 0
        imag = np.where(is_its_own_mirror[:, None], 0.0, imag)
    return from_parts(real.T, imag.T)


def _transform(real: Token, imag: Token | None, inverse: bool) -> tuple[Token, Token]:
    """The parts of the transform of each column."""
    length, count = real.shape
    radices = radices_of(length)
    if max(radices) > _LARGEST_PRIME:
        return _bluestein(real, imag, inverse)
    parts, rest = real if imag is None else np.stack([real, imag]), length
    for radix in radices:
        rest //= radix
        short = roots(np.outer(range(radix), range(radix)), radix, inverse)
        matrix = np.block([[short.real, -short.imag], [short.imag, short.real]])
        rows = np.reshape(parts, (-1, length * count // radix))
        product = matrix[:, : len(rows)] @ rows
        # The axes become: the part, the time that is left, this digit of the frequency, the rest.
        parts = np.swapaxes(np.reshape(product, (2, radix, rest, -1)), 1, 2)
        if rest > 1:
            turns = roots(np.outer(range(rest), range(radix)), rest * radix, inverse)
            parts = np.stack(_times(parts[0], parts[1], turns[..., None]))
    real, imag = np.reshape(parts, (2, length, count))
    return real, imag


def _bluestein(real: Token, imag: Token | None, inverse: bool) -> tuple[Token, Token]:
    length, count = real.shape
    padded = 1 << (2 * length - 2).bit_length()
    chirp = roots(np.arange(length) ** 2, 2 * length, inverse)[:, None]
    response = np.zeros((padded, 1), complex)
    response[:length], response[:-length:-1] = chirp.conj(), chirp[1:].conj()
    zeros = np.zeros((padded - length, count))
    turned = _times(real, np.zeros(real.shape) if imag is None else imag, chirp)
    real, imag = (np.concatenate([part, zeros]) for part in turned)
    filtered = _times(*_transform(real, imag, False), np.fft.fft(response, axis=0) / padded)
    real, imag = _transform(*filtered, True)
    return _times(real[:length], imag[:length], chirp)


def _times(real: Token, imag: Token, factor: Array) -> tuple[Token, Token]:
    return real * factor.real - imag * factor.imag, real * factor.imag + imag * factor.real


def roots(powers: Array, order: int, inverse: bool) -> Array:
    """Powers of the root of unity of this order, exact at the quarter turns."""
    quarters, rest = np.divmod(4 * (powers % order), order)
    roots: Array = np.array([1, 1j, -1, -1j])[quarters] * np.exp(0.5j * np.pi * rest / order)
    return roots if inverse else roots.conj()


def radices_of(length: int) -> list[int]:
    """The prime factors of a length, with the small ones joined."""
    radices, factor = [1], 2
    while length > 1:
        if length % factor:
            factor = factor + 1 if factor * factor < length else length
            continue
        length //= factor
        if radices[-1] == 1 or radices[-1] * factor <= _RADIX:
            radices[-1] *= factor
        else:
            radices.append(factor)
    return radices
