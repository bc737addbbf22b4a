"""Realizations of transfer functions that are given by their coefficients, or by their roots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array, as_array
from flowgraph.systems.numerics.cascades import chained, even_order
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.units import path_units

_Four: TypeAlias = tuple[Array, Array, Array, Array]
_CONJUGATE = 100 * EPS  # how far, relatively, a root may lie from its partner's mirror image


def of_fractions(rows: Sequence[Sequence[tuple[ArrayLike, ArrayLike]]]) -> _Four:
    """Realize a matrix of (numerator, denominator), in falling powers, in controller form.

    Entries of a column with one denominator share their states. scipy's ``tf2ss`` drops small
    coefficients and gives a constant a state, and python-control needs Slycot for a matrix.
    """
    shape = len(rows), len(rows[0])
    groups: dict[tuple[int, tuple[complex, ...]], dict[int, Array]] = {}
    for i, j in np.ndindex(shape):
        b, a = (np.trim_zeros(as_array(x, "a polynomial"), "f") for x in rows[i][j])
        if not (np.isfinite(b).all() and np.isfinite(a).all()):
            raise DataError("the transfer function holds NaN or infinity. Give finite numbers.")
        _check_proper(len(b), len(a))
        groups.setdefault((j, tuple(a / a[0])), {})[i] = np.pad(b / a[0], (len(a) - len(b), 0))
    n = sum(len(a) - 1 for _, a in groups)
    dtype = np.result_type(*{b.dtype for group in groups.values() for b in group.values()})
    A, B, C, D = (np.zeros(size, dtype) for size in ((n, n), (n, shape[1]), (shape[0], n), shape))
    start = 0
    for (j, denominator), numerators in groups.items():
        tail = np.array(denominator[1:])
        own = slice(start, start + len(tail))
        if len(tail):
            A[own, own] = np.eye(len(tail), k=-1)
            A[start, own], B[start, j] = -tail, 1
        for i, b in numerators.items():
            C[i, own], D[i, j] = b[1:] - b[0] * tail, b[0]
        start = own.stop
    return A, B, C, D


def of_roots(zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike, is_continuous: bool) -> _Four:
    """A cascade of small sections, since a long polynomial would lose the roots to rounding."""
    zeros, poles, gain = (as_array(x, "a zero, pole or gain") for x in (zeros, poles, gain))
    if zeros.ndim != 1 or gain.size != 1:
        raise DataError("the ZerosPolesGain has several outputs. Convert each one by itself.")
    if not all(np.isfinite(x).all() for x in (zeros, poles, gain)):
        raise DataError("a zero, pole or gain is NaN or infinite. Give finite numbers.")
    _check_proper(len(zeros), len(poles))
    dc_point = 0.0 if is_continuous else 1.0
    parts = [_realized(section, is_continuous) for section in _sections(zeros, poles, dc_point)]
    amplifier = Invariant(*of_fractions([[(gain.ravel(), [1])]]), is_continuous)
    system = chained([*(parts[k] for k in even_order(parts)), amplifier])
    return path_units(system).of_states_alone().apply(system).matrices


class _Section(NamedTuple):
    zeros: list[complex]
    poles: list[complex]

    @property
    def room(self) -> int:
        return len(self.poles) - len(self.zeros)


def _sections(zeros: Array, poles: Array, dc_point: float) -> list[_Section]:
    """A section for each real pole or complex pair, with the zeros that lie nearest to it.

    ``scipy.signal.zpk2sos`` fails where two real poles have to share a pair of zeros.
    """
    zero_groups, pole_groups = _conjugate_groups(zeros), _conjugate_groups(poles)
    if zero_groups is None or pole_groups is None:
        zero_groups, pole_groups = ([[root] for root in x.tolist()] for x in (zeros, poles))
    pairs, singles = ([x for x in pole_groups if len(x) == size] for size in (2, 1))
    while len(pairs) < sum(len(group) == 2 for group in zero_groups):
        pairs.append(singles.pop() + singles.pop())
    sections = [_Section([], group) for group in singles + pairs]
    for group in sorted(zero_groups, key=len, reverse=True):
        # Each section gets one zero before any gets two, so a band-pass has band-pass sections.
        free = [section for section in sections if section.room >= len(group)]
        best = min(free, key=lambda x: (len(x.zeros), _mismatch(x.poles[0], group[0], dc_point)))
        best.zeros.extend(group)
    return sections


def _mismatch(pole: complex, zero: complex, dc_point: float) -> float:
    """Their distance, weighted so that a fast zero does not take a slow pole."""
    speed = abs(pole - dc_point)
    return abs(pole - zero) / math.sqrt(speed) if speed else math.inf


def _conjugate_groups(roots: Array) -> list[list[complex]] | None:
    """Each real root alone, and each other with its conjugate; None if one lacks that."""
    is_real = np.abs(roots.imag) <= _CONJUGATE * np.abs(roots)
    groups = [[root] for root in roots[is_real].real.tolist()]
    lower = roots[~is_real & (roots.imag < 0)].conj()
    for root in roots[~is_real & (roots.imag > 0)].tolist():
        distances = np.abs(lower - root)
        if not distances.min(initial=np.inf) <= _CONJUGATE * abs(root):
            return None
        lower = np.delete(lower, distances.argmin())
        groups.append([root, root.conjugate()])
    return None if len(lower) else groups


def _realized(section: _Section, is_continuous: bool) -> Invariant:
    """A controller form. In discrete time it is centred on the poles, which may crowd near 1."""
    centre = 0.0 if is_continuous else section.poles[0].real
    b, a = (np.atleast_1d(np.poly(np.subtract(roots, centre))) for roots in section)
    A, B, C, D = of_fractions([[(b, a)]])
    return Invariant(A + centre * np.eye(len(A)), B, C, D, is_continuous)


def _check_proper(above: int, below: int) -> None:
    if above > below:
        raise DataError(
            "the transfer function has more zeros than poles, so it has no state-space form. Add "
            "poles. Both libraries count falling powers of z, so pad the denominator of a filter "
            "(b, a) with zeros to the length of b."
        )
