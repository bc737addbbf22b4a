"""A discrete system in which some states are delay lines, at a cost that is free of their lengths."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balanced_block
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.stability import is_expansive, poles_lie_at
from flowgraph.systems.numerics.structure import connected_states, loops, solve_by_loops
from flowgraph.systems.numerics.transfer import ENTRIES_AT_ONCE, transfer
from flowgraph.systems.numerics.units import loop_gain

_ROUNDING = 16 * EPS  # of the gain round a loop, and of each factor z in z**n
_CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
_RADII = 8.0 ** -np.arange(6)  # of the circles round a pole, times the length of the longest line
_NO_RESIDUE = 256 * EPS  # what rounding leaves of a cancelled pole, relative to the values round it


class Delayed(NamedTuple):
    """``x[k + n] = A x[k] + B u[k]``, where each state has its own n in ``lengths``."""

    system: Invariant
    lengths: Array

    @property
    def line_lengths(self) -> Array:
        """The lengths of those states that are lines."""
        return np.asarray(self.lengths[self.lengths > 1])

    @property
    def core(self) -> Invariant:
        """The system without its lines: their ends are further inputs, and their starts outputs."""
        (A, B, C, D), line, own = self.system.matrices, self.lengths > 1, self.lengths == 1
        return Invariant(
            A[np.ix_(own, own)],
            np.hstack([B[own], A[np.ix_(own, line)]]),
            np.vstack([C[:, own], A[np.ix_(line, own)]]),
            np.block([[D, C[:, line]], [B[line], A[np.ix_(line, line)]]]),
        )

    def with_states(self, chosen: Array) -> Delayed:
        """A copy with the states of a mask or of a list of indices."""
        return Delayed(self.system.with_states(chosen), self.lengths[chosen])


def delayed_transfer(delayed: Delayed, points: Array) -> Array:
    """The transfer matrix at points of the z-plane, or NaN at a pole that does not cancel."""
    delayed = delayed.with_states(connected_states(delayed.system))
    values = _off_poles(delayed, points)
    for k in np.flatnonzero(np.isnan(values).any((1, 2))):
        limit = _limit(delayed, points[k])
        values[k] = limit if np.iscomplexobj(values) else limit.real
    return values


def _off_poles(delayed: Delayed, points: Array) -> Array:
    """The core's response, with the lines closed round it. NaN at a pole of either."""
    core, lengths, (p, m) = delayed.core, delayed.line_lengths, delayed.system.D.shape
    values = np.full((len(points), p, m), np.nan, np.result_type(points, *core.matrices))
    regular = np.flatnonzero(~poles_lie_at(core, points))
    step = max(1, ENTRIES_AT_ONCE // max(1, core.D.size))
    for start in range(0, len(regular), step):
        some = regular[start : start + step]
        G, powers = transfer(core, points[some]), points[some, None] ** lengths
        closed = powers[:, :, None] * np.eye(len(lengths)) - G[:, p:, m:]
        blocks = loops(closed.any(0))
        # Only z = 1 has exact powers.
        factors = np.where(points[some, None] == 1, 1, lengths)
        errors = _ROUNDING * (np.abs(G[:, p:, m:]) + factors[:, :, None] * np.eye(len(lengths)))
        kept = ~_may_be_singular(closed, errors, blocks)
        if kept.any():
            G, ends = G[kept], solve_by_loops(closed[kept], G[kept, p:, :m], blocks)
            values[some[kept]] = G[:, :p, :m] + G[:, :p, m:] @ ends
    return values


def _may_be_singular(matrices: Array, errors: Array, blocks: list[Array]) -> Array:
    """For each matrix with these `loops`, whether such errors of its entries can make it so."""
    alone = [block[0] for block in blocks if len(block) == 1]
    found = np.asarray((np.abs(matrices[:, alone, alone]) <= errors[:, alone, alone]).any(1))
    for own in (np.ix_(block, block) for block in blocks if len(block) > 1):
        for k in np.flatnonzero(~found):
            found[k] = True
            with contextlib.suppress(np.linalg.LinAlgError):
                found[k] = is_expansive(np.abs(np.linalg.inv(matrices[k][own])) @ errors[k][own])
    return found


def _limit(delayed: Delayed, point: complex) -> Array:
    """The value where a pole cancels, as in a moving sum: the mean on a circle round it (Cauchy).

    The negative powers of the Laurent series tell whether the circle holds a pole that remains.
    """
    negative_powers = _CIRCLE ** np.arange(1, len(_CIRCLE) // 4)[:, None]
    for radius in _RADII / delayed.lengths.max(initial=1):
        around = _off_poles(delayed, point + radius * _CIRCLE)
        residues = radius * np.abs(np.tensordot(negative_powers, around, 1)).max(0)
        if (residues <= _NO_RESIDUE * np.abs(around).sum(0)).all():
            return np.asarray(around.mean(0))
    return np.full(delayed.system.D.shape, np.nan)


def stability_at_any_length(delayed: Delayed) -> bool | None:
    """Whether the loops through the lines decay, if their gains alone settle that. Else None.

    A loop decays if it shrinks the state in some norm that the delays keep: that covers combs,
    all-passes and feedback delay networks. It does not if the product of its poles is 1 or more.
    """
    verdict: bool | None = True
    for block in loops(delayed.system.A):
        if delayed.lengths[block].max() > 1:
            A, below_one = delayed.system.A[np.ix_(block, block)], 1 - _ROUNDING * len(block)
            if abs(np.linalg.det(A)) >= below_one:
                return False
            norms = (float(np.linalg.norm(x, 2)) for x in (A, balanced_block(A)))
            if min(loop_gain(A), *norms) >= below_one:
                verdict = None
    return verdict


def without_loops_through_lines(delayed: Delayed) -> Invariant:
    """The states of the other loops, whose poles no line changes."""
    blocks = [block for block in loops(delayed.system.A) if delayed.lengths[block].max() == 1]
    return delayed.system.with_states(np.concatenate([np.zeros(0, int), *blocks]))
