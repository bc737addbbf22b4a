"""The constants that guard against overflow or decide ranks, and their counterparts in float32.

A graph may have come from a file, so they are known by their values and by whose they are.
"""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.adaptive import WOUND_UP
from flowgraph.architectures.kalman.diffuse import WORN
from flowgraph.model.primitives import GROW, HUGE, SHRINK, TINY
from flowgraph.model.tokens import Array

_DOUBLE, _SINGLE = np.finfo(np.float64), np.finfo(np.float32)
_EPS = float(_DOUBLE.eps)
_COARSER = float(_SINGLE.eps) / _EPS
_NARROWER = _DOUBLE.maxexp // _SINGLE.maxexp  # the ratio of the ranges of their exponents
_MOST_ROUNDINGS = 1024  # no bound on rounding is a larger multiple of eps
_FAR = 100  # a power of two with such an exponent is there to keep a value in range


def _narrowed(power_of_two: float) -> float:
    return float(2.0 ** round(np.log2(power_of_two) / _NARROWER))


_IN_ANY_FUNCTION = {
    **{guard: _narrowed(guard) for guard in (HUGE, TINY, SHRINK, GROW)},
    _EPS: float(_SINGLE.eps),
    float(_DOUBLE.tiny): float(_SINGLE.tiny),
    float(_DOUBLE.max): float(_SINGLE.max),
    float(_DOUBLE.min): float(_SINGLE.min),
}
"""Those of the primitives and of ``np.finfo``, which a user's function may have too."""

_SHARES_OF_THE_DIGITS = {
    WORN: WORN * _COARSER ** (1 / 4),
    1 / WORN: 1 / (WORN * _COARSER ** (1 / 4)),
    WOUND_UP: WOUND_UP * _COARSER ** (-1 / 3),
    WOUND_UP**2: WOUND_UP**2 * _COARSER ** (-2 / 3),
    1 / (8 * _EPS): 1 / (8 * _EPS * _COARSER),
}
"""These could be a model's data too, so they count only where a function of ours spells them out."""


def in_float32(values: Array, *, is_ours: bool, is_coefficient: bool) -> Array:
    """Real numbers with the guards among them replaced. ``is_ours`` tells of the node or graph."""
    if values.ndim:
        return _with_far_powers_narrowed(values) if is_ours else values
    value = float(values)
    if not is_coefficient and value in _IN_ANY_FUNCTION:
        return np.array(_IN_ANY_FUNCTION[value])
    if not is_ours:
        return values
    if not is_coefficient and value in _SHARES_OF_THE_DIGITS:
        return np.array(_SHARES_OF_THE_DIGITS[value])
    if 0 < value <= _MOST_ROUNDINGS * _EPS and value % _EPS == 0:
        return np.array(value * _COARSER)
    return _with_far_powers_narrowed(values)


def _with_far_powers_narrowed(values: Array) -> Array:
    fractions, exponents = np.frexp(values)
    is_far = (fractions == 0.5) & (abs(exponents - 1) >= _FAR)
    return np.where(is_far, 2.0 ** np.round((exponents - 1) / _NARROWER), values)
