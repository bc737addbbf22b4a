"""A time-invariant system as four plain arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array

EPS = float(np.finfo(float).eps)
ACCURATE = 1e-6  # the relative error of a result above which the user is warned


class Invariant(NamedTuple):
    """Constant A, B, C and D, and their kind of time. Nothing is checked."""

    A: Array
    B: Array
    C: Array
    D: Array
    is_continuous: bool = False

    @classmethod
    def of(
        cls,
        A: Array,
        *,
        B: Array | None = None,
        C: Array | None = None,
        is_continuous: bool = False,
    ) -> Invariant:
        """A system without feed-through, and without inputs or outputs unless they are given."""
        B = np.zeros((len(A), 0)) if B is None else B
        C = np.zeros((0, len(A))) if C is None else C
        return cls(A, B, C, np.zeros((len(C), B.shape[1])), is_continuous)

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D."""
        return self.A, self.B, self.C, self.D

    @property
    def is_complex(self) -> bool:
        """Whether any matrix is."""
        return any(map(np.iscomplexobj, self.matrices))

    @property
    def dc_point(self) -> float:
        """Where constant signals lie: at s = 0, or at z = 1."""
        return 0.0 if self.is_continuous else 1.0

    @property
    def increment(self) -> Array:
        """A in continuous time, and ``A - I`` in discrete time: what changes the state."""
        return self.A - self.dc_point * np.eye(len(self.A))

    def dual(self) -> Invariant:
        """The transposed system, which swaps reachability and observability."""
        return Invariant(self.A.T, self.C.T, self.B.T, self.D.T, self.is_continuous)

    def nudged(self, size: float, rng: np.random.Generator) -> Invariant:
        """A copy whose A, B and C are changed at random, each entry by up to this part of itself."""
        A, B, C = (x * (1 + size * rng.uniform(-1, 1, x.shape)) for x in self[:3])
        return self._replace(A=A, B=B, C=C)

    def with_states(self, chosen: Array) -> Invariant:
        """A copy with the states of a mask or of a list of indices, in that order."""
        return self._replace(
            A=self.A[np.ix_(chosen, chosen)], B=self.B[chosen], C=self.C[:, chosen]
        )


def margins(poles: Array, is_continuous: bool) -> Array:
    """How far each pole lies left of the imaginary axis, or inside the unit circle."""
    return np.asarray(-poles.real if is_continuous else 1 - np.abs(poles))


def nearest_on_border(poles: Array, is_continuous: bool) -> Array:
    """The nearest point of the imaginary axis, or of the unit circle. It is real for a real pole."""
    if is_continuous:
        return np.asarray(poles - poles.real)
    return np.where(poles == 0, 1.0, np.sign(poles))
