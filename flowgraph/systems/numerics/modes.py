"""A system as the sum of its modes, where poles that are hard to part share a block."""

from __future__ import annotations

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import diagonal_blocks, poles_of_schur_form, schur_form
from flowgraph.systems.numerics.splitting import decoupled, spectrum_of
from flowgraph.systems.numerics.units import loop_gain, path_units

_CLOSE = 1e-3  # poles within this part of their speed are close, and a coupling keeps them together
_MOST_GROWTH = 1e7  # of the basis that parts any others: half of the digits would cancel

Mode = tuple[Array, Array, Array]


def modes(system: Invariant) -> list[Mode]:
    """The A, B and C of each block, largest pole first. A real system stays real."""
    if not len(system.A):
        return []
    is_complex = any(map(np.iscomplexobj, system[:3]))
    system = system._replace(A=system.A.astype(complex)) if is_complex else system
    resolution = spectrum_of(system).resolution
    turned = schur_form(system, resolution)
    # Couplings are judged in units that suit the speed of each pole, however stiff the system is.
    speeds = np.abs(poles_of_schur_form(turned.A) - system.dc_point).clip(resolution)
    paced = turned._replace(A=turned.increment / speeds[:, None], B=turned.B / speeds[:, None])
    turned = path_units(paced, loop_gain(paced.A) or 1.0).of_states_alone().apply(turned)
    A, basis, groups = _parted(turned, speeds)
    B = scipy.linalg.solve_triangular(basis, turned.B)
    whole = turned._replace(A=A, B=B, C=turned.C @ basis)
    found = [_plain(*whole.with_states(groups == group)[:3]) for group in np.unique(groups)]
    return sorted(found, key=lambda mode: -np.abs(poles_of_schur_form(mode[0])).max())


@np.errstate(all="ignore")
def _parted(system: Invariant, speeds: Array) -> tuple[Array, Array, Array]:
    """A Schur form without couplings between groups, its basis, and the group of each state.

    Groups are joined, the nearest first, until that basis is tame (Bavely and Stewart, 1979).
    """
    poles = poles_of_schur_form(system.A)
    upper = poles if np.iscomplexobj(system.A) else poles.real + 1j * np.abs(poles.imag)
    distances = np.abs(upper[:, None] - upper)
    is_close = distances <= _CLOSE * np.maximum(speeds[:, None], speeds)
    limits = np.where(is_close, 1 / _CLOSE, _MOST_GROWTH)
    groups = np.arange(len(poles))
    for block in diagonal_blocks(system.A):
        groups[block] = block.start
    while True:
        A, basis = decoupled(system.A, groups)
        inverse = np.linalg.inv(basis) if np.abs(basis).max() <= _MOST_GROWTH else basis
        is_wild = ~(np.maximum(np.abs(basis), np.abs(inverse)) <= limits)
        is_wild &= groups[:, None] != groups
        if not is_wild.any():
            return A, basis, groups
        # A wild entry spoils those that are computed from it, so each column joins one group.
        nearest = distances[is_wild].min()
        for column in np.flatnonzero(is_wild.any(0)):
            row = np.where(is_wild[:, column], distances[:, column], np.inf).argmin()
            if distances[row, column] <= 2 * nearest:
                groups[groups == groups[column]] = groups[row]


def _plain(A: Array, B: Array, C: Array) -> Mode:
    """A real block of one complex pair as a scaled rotation, and any other as it is."""
    if len(A) != 2 or not A[1, 0]:
        return A, B, C
    pole = poles_of_schur_form(A)[0]
    vector = np.array([pole - A[1, 1], A[1, 0]]) / np.hypot(abs(pole - A[1, 1]), A[1, 0])
    basis = np.column_stack([vector.real, -vector.imag])
    if np.linalg.cond(basis) > 1 / _CLOSE:  # a double pole that rounding has parted
        return A, B, C
    turn = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    return turn, np.linalg.solve(basis, B), C @ basis
