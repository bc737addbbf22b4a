"""A system as a sum of parts, each with the poles of one side of the border and one time scale.

Only a stable system has Gramians. Each part has a stable image in which the same states are reached
and seen, but no one image would do for them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import Invariant, margins
from flowgraph.systems.numerics.schur import diagonal_blocks, poles_of_schur_form, schur_form
from flowgraph.systems.numerics.stability import Poles, classified_poles

_APART = 1e3  # the ratio of speeds from which poles belong to different time scales


class Spectrum(NamedTuple):
    """A system's poles, sorted into numbered groups."""

    poles: Array
    sides: Array
    """For each pole, 1 if it decays, -1 if it grows, and 0 if it lies on the border."""
    groups: Array
    clearances: Array
    """How far each pole of the stable images lies from the border."""

    @property
    def resolution(self) -> float:
        """How near to the poles on the border the response matters; 0 if there are none."""
        return float(self.clearances[self.sides == 0].max(initial=0.0))


def spectrum_of(system: Invariant) -> Spectrum:
    """Group the poles of a system that has some."""
    found = classified_poles(system)
    poles, sides, _ = found
    speeds = np.where(sides == 0, 0.0, np.abs(poles - system.dc_point))
    ordered = np.sort(speeds)
    scales = np.searchsorted(ordered[1:][ordered[1:] > _APART * ordered[:-1]], speeds, "right")
    groups = np.unique(np.column_stack([sides, scales]), axis=0, return_inverse=True)[1].ravel()
    clearances = np.abs(margins(poles, system.is_continuous))
    if not sides.all():
        clearances[sides == 0] = _border_shift(found, system.is_continuous)
    return Spectrum(
        poles, sides, groups, clearances if system.is_continuous else clearances.clip(0, 1)
    )


def _border_shift(poles: Poles, is_continuous: bool) -> float:
    """How far to move the poles on the border: as far as they are from their nearest neighbours."""
    ours, blurs = poles.values[poles.sides == 0], poles.blurs[poles.sides == 0]
    # Rounding scatters a multiple pole, and that is no distance between neighbours.
    scatter = 10 * np.abs(margins(ours, is_continuous)).max()
    distances = np.abs(ours[:, None] - poles.values)
    distinct = distances[distances > scatter + blurs[:, None] + poles.blurs]
    if not is_continuous:
        return float(max(scatter, distinct.min(initial=1 / len(ours))))
    return float(distinct.min() if len(distinct) else max(1e3 * scatter, 1.0))


def split(
    system: Invariant, poles: Array, groups: Array, resolution: float = 0.0
) -> list[Invariant]:
    """A part in Schur form for each group, without feed-through.

    Each pole of the system joins the group of the nearest of ``poles``. ``resolution`` is as in
    `schur_form`.
    """
    A, B, C, D = schur_form(system, resolution).matrices
    own = groups[np.abs(poles_of_schur_form(A)[:, None] - poles).argmin(1)]
    if own.any():
        A, basis = decoupled(A, own)
        B, C = scipy.linalg.solve_triangular(basis, B, check_finite=False), C @ basis
    whole = Invariant(A, B, C, np.zeros(D.shape), system.is_continuous)
    return [whole.with_states(own == group) for group in range(groups.max() + 1)]


def decoupled(A: Array, groups: Array) -> tuple[Array, Array]:
    """T without couplings between groups, and a unit triangular V with ``A V = V T``.

    Sorting the Schur form first would mix states of different units.
    """
    blocks = diagonal_blocks(A)
    T, V = np.zeros_like(A), np.eye(len(A), dtype=A.dtype)
    for count, j in enumerate(blocks):
        T[j, j] = A[j, j]
        for i in reversed(blocks[:count]):
            later = slice(i.stop, j.stop)
            coupling = A[i, later] @ V[later, j] - V[i, later] @ T[later, j]
            if groups[i.start] == groups[j.start]:
                T[i, j] = coupling
            elif coupling.any():
                V[i, j] = scipy.linalg.solve_sylvester(A[i, i], -A[j, j], -coupling)
    return T, V


def stable_image(part: Invariant, spectrum: Spectrum, group: int) -> Invariant:
    """A part itself if it decays, its mirror image if it grows, and else a damped copy."""
    member = np.argmax(spectrum.groups == group)
    side, shift = spectrum.sides[member], spectrum.clearances[member]
    if side > 0:
        return part
    if part.is_continuous:
        return part._replace(A=-part.A if side else part.A - shift * np.eye(len(part.A)))
    if not side:
        return part._replace(A=part.A / (1 + shift))
    inverse = np.linalg.inv(part.A)
    return part._replace(A=inverse, B=inverse @ part.B, C=part.C @ inverse)
