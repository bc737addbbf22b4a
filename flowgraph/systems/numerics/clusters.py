"""Eigenvalues of a matrix that has been rounded: which are multiple, and how certain each is.

Rounding scatters a k-fold eigenvalue by the k-th root of its size. But the polynomial of the
cluster changes only by that size itself, and so does the cluster's mean.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balanced_block
from flowgraph.systems.numerics.invariant import EPS
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.structure import loops

_NUDGES = (30 * EPS, 1000 * EPS)  # the rounding of a few operations, and that of a long computation
_TRIALS = 3  # one nudge may happen to miss an eigenvalue
_OVERLAP = 2.0  # eigenvalues that lie within this many of their moves cannot be told apart


def resolved_eigenvalues(
    A: Array, nudged: Callable[[float, np.random.Generator], Array]
) -> tuple[Array, Array]:
    """The eigenvalues, with each multiple one in one place, and the error to expect in each.

    ``nudged(size, rng)`` gives A again, from data that are changed by that relative size.
    """
    rng = np.random.default_rng(0)
    trials = {size: [nudged(size, rng) for _ in range(_TRIALS)] for size in _NUDGES}
    found = []
    for own in (np.ix_(block, block) for block in loops(A)):
        values = eigenvalues(A[own])
        attempts = (
            _merged(values, np.array([_matched(values, x[own]) for x in others]), size)
            for size, others in trials.items()
        )
        found.append(min(attempts, key=lambda attempt: attempt[1].max()))
    values, errors = map(np.concatenate, zip(*found, strict=True))
    return values, errors


def _matched(values: Array, other: Array) -> Array:
    """The eigenvalues of another matrix, each in the place of the value that it comes from."""
    moved = np.linalg.eigvals(balanced_block(other))
    distances = np.abs(values[:, None] - moved)
    return np.asarray(moved[scipy.optimize.linear_sum_assignment(distances)[1]])


def _merged(values: Array, trials: Array, nudge: float) -> tuple[Array, Array]:
    """The values and their errors, from a row of moved values for each nudge of that size."""
    moves = np.abs(trials - values).max(0)
    overlaps = np.abs(values[:, None] - values) <= _OVERLAP * np.minimum(moves[:, None], moves)
    count, labels = scipy.sparse.csgraph.connected_components(overlaps)
    values, errors = values.copy(), moves * EPS / nudge
    for cluster in (labels == label for label in range(count)):
        if (size := cluster.sum()) == 1:
            continue
        mean = complex(*map(math.fsum, (values[cluster].real, values[cluster].imag))) / size
        radius = moves[cluster].max() or 1.0
        own, *others = (np.poly((x[cluster] - mean) / radius) for x in (values, *trials))
        changes = np.abs(np.array(others) - own).max(0)
        if (np.abs(own) <= changes)[2:].all():
            values[cluster], errors[cluster] = mean, changes[1] * radius / size * EPS / nudge
        else:
            errors[cluster] = moves[cluster] * (EPS / nudge) ** (1 / size)
    return values, errors
