"""Matrix products in about twice the working precision (Ozaki, Ogita, Oishi and Rump, 2012)."""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Array


def precise_product(left: Array, right: Array) -> Array:
    """``left @ right``, rounded once even where its terms cancel to 1e-14 of their size."""
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        parts = np.hstack([left.real, left.imag])
        real = precise_product(parts, np.vstack([right.real, -right.imag]))
        return real + 1j * precise_product(parts, np.vstack([right.imag, right.real]))
    # Slices of this many bits have products whose sums are exact in float64.
    bits = (52 - len(right).bit_length()) // 2
    high, middle, low = _slices(left, 1, bits)
    top, centre, bottom = _slices(right, 0, bits)
    rest = high @ bottom + middle @ (centre + bottom) + low @ right
    product: Array = high @ top + (high @ centre + middle @ top) + rest
    return product


def _slices(matrix: Array, axis: int, bits: int) -> tuple[Array, Array, Array]:
    """Three terms that sum to a matrix. Along an axis, the first two lie on grids of few bits."""
    exponent = np.frexp(np.abs(matrix).max(axis, keepdims=True, initial=0.0))[1] - bits
    high = np.ldexp(np.rint(np.ldexp(matrix, -exponent)), exponent)
    rest = matrix - high
    middle = np.ldexp(np.rint(np.ldexp(rest, bits - exponent)), exponent - bits)
    return high, middle, rest - middle


def precise_coordinates(basis: Array, left: Array, right: Array) -> Array:
    """``inv(basis) @ left @ right`` likewise, for a basis that is unitary up to rounding."""
    adjoint = basis.conj().T
    rough = adjoint @ (left @ right)
    residual = precise_product(np.hstack([left, -basis]), np.vstack([right, rough]))
    coordinates: Array = rough + adjoint @ residual
    return coordinates
