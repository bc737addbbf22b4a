"""Units for the states, inputs and outputs, in which a system's entries can be compared.

LAPACK's balancing needs a loop through every state. These units follow the strongest paths from the
inputs and to the outputs, so they suit cascades too. They are powers of two, so they round nothing,
and they are found as exponents, so they do not overflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balanced_block
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.structure import loops


class Units(NamedTuple):
    """The exponent of two of the unit of each state, input and output."""

    states: Array
    inputs: Array
    outputs: Array

    def apply(self, system: Invariant) -> Invariant:
        """The system in these units."""
        x, u, y = self
        A, B, C, D = (
            times_power_of_two(matrix, columns - rows[:, None])
            for matrix, rows, columns in zip(
                system.matrices, (x, x, y, y), (x, u, x, u), strict=True
            )
        )
        return Invariant(A, B, C, D, system.is_continuous)

    def of_states_alone(self) -> Units:
        """Units that leave the response as it is."""
        return Units(self.states, 0 * self.inputs, 0 * self.outputs)


def times_power_of_two(matrix: Array, exponents: Array) -> Array:
    """``matrix * 2**exponents``, also where that power itself would overflow."""
    if np.iscomplexobj(matrix):
        return np.asarray(np.ldexp(matrix.real, exponents) + 1j * np.ldexp(matrix.imag, exponents))
    return np.asarray(np.ldexp(matrix, exponents))


def loop_gain(A: Array) -> float:
    """The spectral radius of ``abs(A)``: the least norm that any units can give A."""
    blocks = (balanced_block(np.abs(A[np.ix_(block, block)])) for block in loops(A))
    return max((float(np.abs(np.linalg.eigvals(block)).max()) for block in blocks), default=0.0)


def natural_rate(system: Invariant) -> float:
    """The size of s or z at which the paths through a system are compared."""
    gain = loop_gain(system.A)
    return (gain or 1.0) if system.is_continuous else max(gain, 1.0)


def path_units(system: Invariant, rate: float | None = None) -> Units:
    """Units in which no entry of A or B is much above ``rate``, and none of C or D above 1.

    The strongest path from each input, and that to each output, comes near those bounds at every
    step. ``rate`` is at least the `loop_gain`.
    """
    level = np.log2(rate or natural_rate(system))
    with np.errstate(divide="ignore"):
        A, B, C, D = (np.log2(np.abs(matrix)) for matrix in system.matrices)
    A, B = A - level, B - level
    reach, sight = _strongest_paths(A, B), _strongest_paths(A.T, C.T)
    through = np.maximum(D, _strongest_step(C, reach))
    outputs = _largest(through, 1, otherwise=_largest(C, 1))
    inputs = -_largest(through - outputs[:, None], 0, otherwise=_largest(B, 0))
    reach = (reach + inputs).max(1, initial=-np.inf)
    sight = (sight - outputs).max(1, initial=-np.inf)
    # A state that is not driven, or not seen, counts as if it lay on the weakest path.
    weakest = np.min(reach + sight, initial=0.0, where=np.isfinite(reach + sight))
    reach = _completed(A, reach, weakest - sight)
    reach = _completed(A, reach, np.zeros(len(A)))
    sight = _completed(A.T, sight, weakest - reach)
    return Units(*(np.rint(x).astype(int) for x in ((reach - sight) / 2, inputs, outputs)))


def _largest(logs: Array, axis: int, otherwise: Array | float = 0.0) -> Array:
    largest = logs.max(axis, initial=-np.inf)
    return np.where(np.isfinite(largest), largest, otherwise)


def _strongest_step(left: Array, right: Array) -> Array:
    """A matrix product of logarithms, with the largest term in place of each sum."""
    return np.asarray((left[:, :, None] + right).max(1, initial=-np.inf))


def _strongest_paths(A: Array, starts: Array) -> Array:
    """For each state and each column of starts, the logarithm of the largest gain along a path."""
    best, fresh = starts, np.isfinite(starts).any(1)
    for _ in range(len(A)):
        if not fresh.any():
            break
        longer = _strongest_step(A[:, fresh], best[fresh])
        best, fresh = np.maximum(best, longer), (longer > best).any(1)
    return best


def _completed(A: Array, paths: Array, starts: Array) -> Array:
    """Let the states on no path start one of their own, where ``starts`` is finite."""
    is_new = ~np.isfinite(paths) & np.isfinite(starts)
    if not is_new.any():
        return paths
    return _strongest_paths(A, np.where(is_new, starts, paths)[:, None])[:, 0]
