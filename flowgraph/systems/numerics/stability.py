"""On which side of the border of stability each pole lies, as far as rounding lets one tell."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.balancing import balanced_block
from flowgraph.systems.numerics.invariant import EPS, Invariant, margins, nearest_on_border
from flowgraph.systems.numerics.schur import eigenvalues, sensitivity
from flowgraph.systems.numerics.structure import loops

# A pole further than this from a point, relative to the largest of its loop, is not taken to be meant
# to lie there, however sensitive it is.
_NEAR = 1e-6
_PART_OF_THE_WAY = 0.618  # no simple fraction, so that no other pole is likely to lie there


@dataclass(frozen=True)
class Loop:
    """A strongly connected block of A, balanced."""

    A: Array
    is_continuous: bool

    @cached_property
    def poles(self) -> Array:
        return eigenvalues(self.A)

    @property
    def rounding(self) -> float:
        """The relative error to expect in the entries: of a few operations, or of sampling too."""
        if len(self.A) == 1:
            return 4 * EPS
        return 16 * EPS if self.is_continuous else 256 * EPS

    @property
    def margins(self) -> Array:
        """How far each pole lies inside the border."""
        return margins(self.poles, self.is_continuous)

    def may_have_pole(self, point: complex, rounding: float) -> bool:
        """Whether such relative changes of the entries can put a pole there (Bauer and Skeel)."""
        try:
            inverse = np.linalg.inv(point * np.eye(len(self.A)) - self.A)
        except np.linalg.LinAlgError:
            return True
        with np.errstate(all="ignore"):
            growth = rounding * np.abs(inverse) @ np.abs(self.A)
        return not np.isfinite(growth).all() or is_expansive(growth)

    def has_poles(self, points: Array) -> Array:
        """For each point, whether a pole lies there, up to rounding."""
        if len(points) == 1 and not self.may_have_pole(points[0], self.rounding):
            return np.zeros(1, bool)  # which is known sooner than the poles are
        # The k poles of a multiple one scatter by the k-th root of the rounding, around their mean.
        offsets = self.poles - points[:, None]
        nearest = np.take_along_axis(offsets, np.argsort(np.abs(offsets)), axis=1)
        means = np.cumsum(nearest, axis=1) / np.arange(1, len(self.poles) + 1)
        found: Array = np.abs(means).min(1) <= _NEAR * np.abs(self.A).max()
        found[found] = [self.may_have_pole(point, self.rounding) for point in points[found]]
        return found

    def may_reach_border(self, rounding: float) -> Array:
        """For each pole, whether such relative changes of the entries can move it to the border."""
        most = rounding * len(self.A) * sensitivity(self.A) * float(np.abs(self.A).max())
        found = ~(np.abs(self.margins) > most)
        border = nearest_on_border(self.poles, self.is_continuous)
        for points in (border, self.poles + _PART_OF_THE_WAY * (border - self.poles)):
            found[found] = [self.may_have_pole(point, rounding) for point in points[found]]
        return found

    def decays(self) -> bool:
        """Whether every pole lies inside the border, and none of them only by rounding."""
        if not (self.margins > 0).all():
            return False
        is_near = self.margins <= _NEAR * np.abs(self.poles).max()
        return not (is_near.any() and (is_near & self.may_reach_border(self.rounding)).any())


def is_expansive(positive: Array) -> bool:
    """Whether the spectral radius of a matrix without negative entries is 1 or more."""
    if positive.sum(1).max() < 1:
        return False
    return bool(np.abs(np.linalg.eigvals(positive)).max() >= 1)


def loops_of(system: Invariant) -> list[Loop]:
    """Each strongly connected block of a system."""
    blocks = (balanced_block(system.A[np.ix_(block, block)]) for block in loops(system.A))
    return [Loop(block, system.is_continuous) for block in blocks]


def decays(system: Invariant) -> bool:
    """Whether every mode decays, by more than rounding."""
    return all(loop.decays() for loop in loops_of(system))


class Poles(NamedTuple):
    """The poles of a system, and what rounding leaves certain of each."""

    values: Array
    sides: Array
    """1 for a pole that decays, -1 for one that grows, and 0 for one on the border."""
    blurs: Array
    """How far apart rounding can put the two halves of a double pole."""


def classified_poles(system: Invariant) -> Poles:
    """The poles of a system that has some."""
    found = []
    for loop in loops_of(system):
        n = len(loop.A)
        on_border = False if loop.decays() else loop.may_reach_border(loop.rounding)
        coupling = np.abs(loop.A - np.diag(loop.A.diagonal())).max()
        error = loop.rounding * np.abs(loop.A).max()
        blur = n * (error + np.sqrt(error) * np.sqrt(coupling))
        found.append((loop.poles, np.where(on_border, 0, np.sign(loop.margins)), np.full(n, blur)))
    return Poles(*map(np.concatenate, zip(*found, strict=True)))


def poles_lie_at(system: Invariant, points: Array) -> Array:
    """For each point, whether a pole lies there, up to rounding."""
    found = np.zeros(len(points), bool)
    for loop in loops_of(system):
        found |= loop.has_poles(points)
    return found
