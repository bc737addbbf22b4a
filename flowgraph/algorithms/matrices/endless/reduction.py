"""Minimal and balanced realizations of a time-invariant system, checked against its response.

No fixed floor tells which Hankel singular values are only rounding: a Butterworth filter has real
ones near 1e-10, and a cancelled pole can leave one of 1e-9. But when the last digits of the entries
are changed, a real value stays and one that comes of rounding leaps.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.algorithms.matrices.endless.lyapunov import gramian_roots, require_stable
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array
from flowgraph.systems.identification import Truncation
from flowgraph.systems.numerics.cascades import rearranged
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant, nearest_on_border
from flowgraph.systems.numerics.schur import poles_of_schur_form
from flowgraph.systems.numerics.splitting import Spectrum, spectrum_of, split, stable_image
from flowgraph.systems.numerics.structure import connected_states
from flowgraph.systems.numerics.transfer import direct_transfer, transfer
from flowgraph.systems.numerics.units import Units, path_units

_NUDGES = (
    1000 * EPS,
    30 * EPS,
    EPS,
)  # relative changes of the entries: the first that the poles bear
_LEAP = 3.0  # the growth of a value under a nudge that marks it as rounding
_FLOOR = 16 * EPS  # of the largest value: what a singular value decomposition resolves
_AGREEMENT = 1e-8  # of a reduced response with the original, relative to its peak
_PLAINLY_REAL = 1e-5  # of the largest value, and of the terms that may have cancelled in it


class _Balancing(NamedTuple):
    """A part of a system, the roots of its image's Gramians, and their product's SVD."""

    part: Invariant
    values: Array
    onto: Array
    back: Array

    @classmethod
    def of(cls, part: Invariant, image: Invariant) -> _Balancing:
        reach, observe = gramian_roots(image)
        left, values, right = np.linalg.svd(observe @ reach)
        return cls(part, values, left.conj().T @ observe, reach @ right.conj().T)

    def truncated(self, rank: int) -> Invariant:
        """The part in its first balanced states."""
        root = np.sqrt(self.values[:rank])
        onto, back = self.onto[:rank] / root[:, None], self.back[:, :rank] / root
        A = self.part.dc_point * np.eye(rank) + onto @ self.part.increment @ back
        return self.part._replace(A=A, B=onto @ self.part.B, C=self.part.C @ back)


def minimal(system: Invariant) -> Invariant:
    """The same response from the fewest states. A system that has no others keeps its basis."""
    system = system.with_states(connected_states(system))
    if not len(system.A):
        return system
    even = rearranged(system)
    units = path_units(even)
    scaled = units.apply(even)
    spectrum = spectrum_of(scaled)
    try:
        parts = _balancings(
            split(scaled, spectrum.poles, spectrum.groups, spectrum.resolution), spectrum
        )
    except np.linalg.LinAlgError:
        warn_of_lost_digits("The poles cannot be told apart, so no state was removed.", np.nan)
        return system
    for ranks in _ranks_to_try(scaled, spectrum, parts):
        if sum(ranks) < len(system.A):
            reduced = _sum(scaled, spectrum, parts, ranks)
            if response_error(scaled, reduced, spectrum) <= _AGREEMENT:
                return Units(np.zeros(sum(ranks), int), -units.inputs, -units.outputs).apply(
                    reduced
                )
    return system


def balanced(system: Invariant, truncation: Truncation) -> Invariant:
    """A stable system whose Gramians both hold its Hankel singular values, without the small ones."""
    system = rearranged(require_stable(system).with_states(connected_states(system)))
    if not len(system.A):
        return system
    spectrum = spectrum_of(system)
    spectrum = spectrum._replace(groups=0 * spectrum.groups)
    (whole,) = _balancings(
        split(system, spectrum.poles, spectrum.groups, spectrum.resolution), spectrum
    )
    most = int(
        np.count_nonzero(whole.values[: truncation.max_rank] > truncation.tol * whole.values[0])
    )
    bound, attempts = 2 * whole.values[most:].sum(), []
    for (rank,) in _ranks_to_try(system, spectrum, [whole]):
        reduced = whole.truncated(min(rank, most))._replace(D=system.D)
        error = response_error(system, reduced, spectrum, allowed=bound)
        if error <= _AGREEMENT:
            return reduced
        attempts.append((error, reduced))
    error, reduced = min(attempts, key=lambda attempt: attempt[0])
    if error > ACCURATE:
        warn_of_lost_digits(
            "The balanced realization strays from the system's response, because the states that it "
            "was given in nearly cancel. Balance its parts before you connect them.",
            error,
        )
    return reduced


def _balancings(parts: list[Invariant], spectrum: Spectrum) -> list[_Balancing]:
    return [_Balancing.of(x, stable_image(x, spectrum, group)) for group, x in enumerate(parts)]


def _ranks_to_try(
    system: Invariant, spectrum: Spectrum, parts: list[_Balancing]
) -> Iterator[list[int]]:
    """How many states each part keeps, the boldest choice first."""
    largest = max(part.values[0] for part in parts)
    terms = max(np.abs(x.onto).max() for x in parts) * max(np.abs(x.back).max() for x in parts)
    if all(part.values[-1] > _PLAINLY_REAL * max(largest, terms) for part in parts):
        yield [len(part.values) for part in parts]
        return
    nudged = _nudged_values(system, spectrum, parts)
    steady = [_steady_rank(x.values, values) for x, values in zip(parts, nudged, strict=True)]
    above_all = [_leading(part.values > _FLOOR * largest) for part in parts]
    above_own = [_leading(part.values > _FLOOR * part.values[0]) for part in parts]
    choices = np.minimum(steady, above_all), np.minimum(steady, above_own), above_own, steady
    for ranks in dict.fromkeys(tuple(map(int, choice)) for choice in choices):
        yield list(ranks)


def _steady_rank(values: Array, nudged: Array) -> int:
    """The values that do not leap, and those after them up to the widest gap."""
    rank = _leading(_LEAP * values > nudged)
    if not rank:
        return 0
    resolved = np.append(values[rank - 1 :], 0.0).clip(_FLOOR * values[0])
    return rank + int(np.argmax(resolved[:-1] / resolved[1:]))


def _leading(mask: Array) -> int:
    return int(np.logical_and.accumulate(mask).sum())


def _nudged_values(system: Invariant, spectrum: Spectrum, parts: list[_Balancing]) -> list[Array]:
    """The Hankel singular values of each part, once the entries' last digits are changed."""
    rng = np.random.default_rng(0)
    for size in _NUDGES:
        with contextlib.suppress(np.linalg.LinAlgError):
            moved = split(
                system.nudged(size, rng), spectrum.poles, spectrum.groups, spectrum.resolution
            )
            if all(_has_stayed(x, spectrum, group) for group, x in enumerate(moved)):
                return [each.values for each in _balancings(moved, spectrum)]
    return [part.values for part in parts]


def _has_stayed(part: Invariant, spectrum: Spectrum, group: int) -> bool:
    """Whether the poles of a group have moved by little, beside their distance from the border."""
    ours = spectrum.groups == group
    if len(part.A) != ours.sum():
        return False
    moves = np.abs(poles_of_schur_form(part.A)[:, None] - spectrum.poles[ours]).min(0)
    return bool((moves <= spectrum.clearances[ours] / 4).all())


def _sum(
    system: Invariant, spectrum: Spectrum, parts: list[_Balancing], ranks: list[int]
) -> Invariant:
    """The truncated parts side by side. A pole on the border stays there, up to rounding."""
    kept = []
    for group, (each, rank) in enumerate(zip(parts, ranks, strict=True)):
        is_on_border = not spectrum.sides[spectrum.groups == group].any()
        part = each.part if rank == len(each.values) and not is_on_border else each.truncated(rank)
        if is_on_border and rank == 1:
            part = part._replace(A=nearest_on_border(part.A, part.is_continuous))
        kept.append(part)
    return system._replace(
        A=scipy.linalg.block_diag(*(part.A for part in kept)),
        B=np.vstack([part.B for part in kept]),
        C=np.hstack([part.C for part in kept]),
    )


def response_error(
    system: Invariant, other: Invariant, spectrum: Spectrum, allowed: float = 0.0
) -> float:
    """How far two responses differ beside each pole, beyond rounding and what is ``allowed``.

    It is relative to the largest response beside the poles of the same group.
    """
    # The offsets differ, so that a multiple pole gives several points.
    offsets = spectrum.clearances * np.linspace(0.3, 0.8, len(spectrum.poles))
    if system.is_continuous:
        points = 1j * (spectrum.poles.imag + offsets)
    else:
        points = np.exp(1j * (np.angle(spectrum.poles) + offsets))
    with np.errstate(all="ignore"):
        wanted, found = transfer(system, points), transfer(other, points)
        terms = np.nan_to_num(direct_transfer(system, points)[1]).max((1, 2))
        sizes, errors = np.abs(wanted).max((1, 2)), np.abs(found - wanted).max((1, 2))
        # Merely storing a pole moves it, which matters beside a sharp resonance.
        sharpness = np.abs(points) / np.abs(points[:, None] - spectrum.poles).min(1)
        excess = errors - allowed - 100 * EPS * sharpness * sizes
        same_group = spectrum.groups[:, None] == spectrum.groups
        peaks, noise = (np.where(same_group, x, 0.0).max(1) for x in (sizes, _NUDGES[0] * terms))
        is_within = (excess <= 0) | (np.maximum(peaks, errors) <= noise)
        return float(np.where(is_within, 0.0, np.nan_to_num(excess / peaks, nan=np.inf)).max())
