"""The matrix exponential and its noise integral, with small entries as accurate as large ones.

Over a short interval, the entry that links the ends of a chain of n states is of the order h^n / n!,
and the zeros of the sampled system depend on it. ``scipy.linalg.expm`` bounds its error by the norm,
which also depends on the units. Taylor's series, summed until every entry has settled, and doubled
up to the interval, needs only products. Those keep zeros, and no change of units alters them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import adjoint
from flowgraph.systems.numerics.invariant import EPS
from flowgraph.systems.numerics.units import loop_gain

_SHORT = 0.5  # the most that the loop gain times an interval may be, lest the series' terms cancel


def exponentials(A: Array, intervals: Array) -> Array:
    """``exp(A h)`` for each interval h."""
    return _integrated(A, None, intervals)[0]


def noise_integrals(A: Array, density: Array, intervals: Array) -> Array:
    """The integral of ``exp(A t) @ density @ exp(A t)'`` from 0 to each interval."""
    noise = _integrated(A, density, intervals)[1]
    return noise / 2 + adjoint(noise) / 2


@np.errstate(all="ignore")
def _integrated(A: Array, density: Array | None, intervals: Array) -> tuple[Array, Array]:
    """Both, where the noise is empty without a density. What overflows is left to the caller."""
    distinct, places = np.unique(intervals, return_inverse=True)
    doublings = np.frexp(distinct * loop_gain(A) / _SHORT)[1].clip(0)
    h = np.ldexp(distinct, -doublings)[:, None, None]
    step = A * h
    change = _series(step, lambda term: step @ term)
    flow, diagonal = change + np.eye(len(A)), np.diagonal(change, axis1=1, axis2=2).copy()
    noise = np.zeros((len(h), 0, 0))
    if density is not None:
        first = (density * h).astype(np.result_type(A, density))
        noise = _series(first, lambda term: step @ term + term @ adjoint(step))
    for done in range(doublings.max()):
        longer = doublings > done
        if density is not None:
            noise[longer] += flow[longer] @ noise[longer] @ adjoint(flow[longer])
        flow[longer], diagonal[longer] = _squared(flow[longer], diagonal[longer])
    return flow[places], noise[places]


def _series(first: Array, following: Callable[[Array], Array]) -> Array:
    """The sum over k from 1 of ``following`` applied k - 1 times to ``first``, over k factorial."""
    total, term, sizes = first, first, np.abs(first)
    for k in itertools.count(2):
        term = following(term) / k
        total, sizes = total + term, sizes + np.abs(term)
        if not (np.abs(term) > EPS / 4 * sizes).any():
            break
    return total


def _squared(flow: Array, change: Array) -> tuple[Array, Array]:
    """The square of each matrix, and its diagonal minus 1, given that of the matrix itself.

    A slow mode beside a fast one is doubled many times while its entry is still nearly 1. Its
    distance from 1 is therefore kept apart.
    """
    k = np.arange(flow.shape[1])
    off_diagonal = flow.copy()
    off_diagonal[:, k, k] = 0
    change = change * (2 + change) + np.einsum("kij,kji->ki", off_diagonal, off_diagonal)
    square = flow @ flow
    is_slow = np.abs(change) < 0.5
    square[:, k, k] = np.where(is_slow, 1 + change, square[:, k, k])
    return square, np.where(is_slow, change, square[:, k, k] - 1)
