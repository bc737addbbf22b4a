"""Saying so when a nonlinear filter seems to have taken an angle for a plain number.

Nothing marks a signal as an angle. So these checks ask for much at once: a signal that never leaves
one turn, and a jump of a whole turn that nothing else explains.
"""

from __future__ import annotations

import math

import numpy as np

from flowgraph.algorithms.estimation.estimate import Estimate
from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array

_TURNS = {"2π": 2 * math.pi, "360": 360.0}

_NEAR = 1 / 8
"""In turns: how far noise, or the motion in one sample, may take an angle from where it wraps."""

_STRAIGHT = 1 / 64
"""In turns: how far the images of three sigma points may be from a line, but for the wrap."""

_SURPRISING = 4.0
"""In deviations: noise goes beyond this once in 16,000 samples."""

WRAPPED_OUTPUT = (
    "Output {index} seems to be an angle that wraps round: at sample {sample} it jumps by {turn}, "
    "which the filter took for a real change. Give residual=, a function of y and its expected "
    "value that wraps their difference."
)
WRAPPED_STATE = (
    "State {index} seems to be an angle that the plant wraps round: at sample {sample} its sigma "
    "points land {turn} apart, so their mean is wrong. Let the angle grow in the plant, and wrap "
    "the estimates afterwards."
)


def warn_of_wrapped_innovations(found: Estimate) -> None:
    """Warn if an output is a turn away from its expected value, where the filter was sure of it."""
    innovations = found.innovations
    if np.iscomplexobj(innovations) or not innovations.size:
        return
    for name, turn in _TURNS.items():
        size, near = np.abs(innovations), _NEAR * turn
        jumps = np.abs(size - turn) < near
        if not jumps.any():
            continue
        y = found.expected + innovations
        jumps &= size > _SURPRISING * np.sqrt(np.diagonal(found.innovation_cov, axis1=1, axis2=2))
        is_at_half_turn = np.abs(np.abs(y) - turn / 2) < near
        jumps &= _within_a_turn(y, turn, near) & (_has_both_ends(y, turn) | is_at_half_turn)
        if _warned(jumps, WRAPPED_OUTPUT, name):
            return


def warn_of_parted_points(centre: Array, steps: Array, message: str, y: Array | None) -> None:
    """Warn if the images of two opposite sigma points lie on either side of a wrap.

    ``centre`` has the image of the mean for each sample, and ``steps`` leads from there to the
    others: first along each direction, and then against each. Where the measurements ``y``
    wrap round too, the images need not be as straight.
    """
    if np.iscomplexobj(steps) or not steps.size:
        return
    along, against = np.split(steps, 2, axis=1)
    bend = np.abs(along + against)
    for name, turn in _TURNS.items():
        wraps = y is not None and _has_both_ends(y, turn) & _within_a_turn(y, turn, _NEAR * turn)
        jumps = np.abs(bend - turn) < np.where(wraps, _NEAR, _STRAIGHT) * turn
        if not jumps.any():
            continue
        jumps &= np.minimum(np.abs(along), np.abs(against)) < turn / 4
        images = np.concatenate([centre, *np.moveaxis(centre[:, None] + steps, 1, 0)])
        if _warned(jumps.any(axis=1) & _within_a_turn(images, turn, 1e-9 * turn), message, name):
            return


def _has_both_ends(values: Array, turn: float) -> Array:
    """For each column, whether it spans nearly a turn."""
    return np.asarray(np.fmax.reduce(values) - np.fmin.reduce(values) > (1 - 2 * _NEAR) * turn)


def _within_a_turn(values: Array, turn: float, slack: float) -> Array:
    """For each column, whether it stays in the turn round zero, or in the one from zero on."""
    lowest, highest = np.fmin.reduce(values) + slack, np.fmax.reduce(values) - slack
    is_signed = (lowest >= -turn / 2) & (highest <= turn / 2)
    return np.asarray(is_signed | ((lowest >= 0) & (highest <= turn)))


def _warned(jumps: Array, message: str, turn: str) -> bool:
    """Warn of the first jump, if there is one."""
    if not jumps.any():
        return False
    sample, index = np.argwhere(jumps)[0]
    warn_of_lost_digits(message.format(index=index, sample=sample, turn=turn), 1.0)
    return True
