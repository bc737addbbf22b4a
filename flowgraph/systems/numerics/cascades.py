"""An order for the sections of a cascade in which no signal swells.

If the early sections amplify a band that the late ones remove, the output is a small difference of
large states. A wide band-pass of order 16 can lose every digit that way.
"""

from __future__ import annotations

import functools

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.connections import cascade
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.structure import sections
from flowgraph.systems.numerics.transfer import direct_transfer
from flowgraph.systems.state_space import StateSpace, as_invariant

_HARMLESS = 100.0  # the factor by which another order must swell less, to be worth its rounding


def chained(parts: list[Invariant]) -> Invariant:
    """The cascade of systems, from the input to the output."""
    systems = (StateSpace(*part.matrices) for part in parts)
    chain = functools.reduce(lambda first, then: cascade(then, first), systems)
    return as_invariant(chain, is_continuous=parts[0].is_continuous)


def rearranged(system: Invariant) -> Invariant:
    """The same response from the same sections, in a better order if there is one."""
    parts = sections(system)
    order = even_order(parts)
    return system if order == sorted(order) else chained([parts[k] for k in order])


def even_order(parts: list[Invariant]) -> list[int]:
    """The given order of scalar sections, or one that swells far less."""
    given = list(range(len(parts)))
    if len(parts) < 3 or not (gains := _log_gains(parts)).size:
        return given
    whole, order, left = gains.sum(0), [], given.copy()
    so_far = np.zeros_like(whole)
    while left:
        order.append(left.pop(int(_swelling(so_far + gains[left], whole).argmin())))
        so_far = so_far + gains[order[-1]]
    before, after = (_swelling(gains[x].cumsum(0), whole).max() for x in (given, order))
    return order if before - after > np.log(_HARMLESS) else given


def _swelling(early: Array, whole: Array) -> Array:
    """For each cut, the logarithm of the peak gain before it times the peak gain after it."""
    return np.asarray(early.max(1) + (whole - early).max(1))


def _log_gains(parts: list[Invariant]) -> Array:
    """Of each section, at the frequency of each pole where all gains are finite and not zero."""
    poles = np.concatenate([eigenvalues(part.A) for part in parts])
    with np.errstate(all="ignore"):
        if parts[0].is_continuous:
            points = 1j * np.copysign(np.abs(poles), poles.imag)
        else:
            points = np.exp(1j * np.copysign(np.abs(np.log(poles)).clip(0, 3), poles.imag))
        gains = np.log(np.abs([direct_transfer(part, points)[0][:, 0, 0] for part in parts]))
    return np.asarray(gains[:, np.isfinite(gains).all(0)])
