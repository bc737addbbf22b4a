"""A basis in which the inputs reach the states one after another."""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.numerics.units import path_units


def staircase(system: Invariant) -> Invariant:
    """The same A and B with ``[B, A]`` upper triangular. C maps the new state to the old.

    After fast sampling, each step down the staircase is as small as the sampling time. Units can
    show that, which they cannot in a basis where every input moves every state.
    """
    (n, m), identity = system.B.shape, np.eye(len(system.A))
    plant = Invariant.of(system.increment, B=system.B, is_continuous=True)
    units = path_units(plant).of_states_alone()
    N, B, _, _ = units.apply(plant).matrices
    both = np.hstack([B, N])
    basis = np.diag(2.0**units.states).astype(both.dtype)
    for start in range(0, n, m):
        turn = np.linalg.qr(both[start:, start : start + m], mode="complete")[0]
        both[start:] = turn.conj().T @ both[start:]
        for columns in (both[:, m + start :], basis[:, start:]):
            columns[:] = columns @ turn
    sizes: Array = np.r_[np.abs(B).max(0), np.full(n, np.abs(N).max())]
    both[np.abs(both) <= 100 * n * EPS * sizes] = 0  # lest units make a step of mere rounding
    return Invariant.of(system.dc_point * identity + both[:, m:], B=both[:, :m], C=basis)
