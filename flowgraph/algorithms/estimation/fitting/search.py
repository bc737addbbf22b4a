"""Climbing to the top of the likelihood, and telling what kind of top it is.

scipy's L-BFGS does the climbing. It stops wherever the slopes are small in the units that it was
given, which may be a plateau or a saddle. So it is run in rounds. After each, the curvature tells
whether the top is reached, and gives the next round better units.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.algorithms.estimation.fitting.curvature import (
    NULL,
    WEAK,
    Curvature,
    careful_curvature,
    quick_curvature,
)
from flowgraph.algorithms.estimation.fitting.landscape import Landscape, Spot
from flowgraph.architectures.kalman.rounding import EPSILON
from flowgraph.model.tokens import Array

_MOST_ROUNDS, _ITERATIONS_A_ROUND = 30, 100

_NEAR = 1e-3
"""In standard errors. From so near the top, one step of Newton's leaves a millionth."""

_SLIGHT = 1e-7
"""A change of the log-likelihood that counts as none, unless its rounding is larger."""

_FLAT = 1e-2
"""With less information than this at its own size, a parameter may lie on a plateau."""

_SHORT = 1e-2
"""A step that is short beside the size of a parameter."""

_BEND = 0.03
"""The share of its value below which a positive parameter is climbed by its root, not its logarithm.

So zero is reached in a few steps, and is not passed.
"""

_AT_ZERO = 1e-12
"""The factor that takes a parameter to its boundary. It stays positive, as its function may need."""

_EXACT = 1e4 * EPSILON
"""Innovations that are so small beside the data are rounding."""

_UPWARD = 100.0 ** np.arange(1, 150)
_OUTWARD = np.concatenate([0.1 * 1.5 ** np.arange(12), 30.0 ** np.arange(1, 100)])
"""The rungs of the ladders that lead off a plateau, in units of the parameter's size."""

_HOMEWARD = 0.25 ** np.arange(1, 30)
"""And of the ladder that leads back to the start, as shares of the way from there."""

_FAR = 20.0
"""A ladder that leaves the models only so many sizes away has met an overflow, and no true edge."""


class Ending(enum.Enum):
    """Why a search has stopped."""

    TOP = enum.auto()
    EXACT_FIT = enum.auto()
    EDGE = enum.auto()
    STALLED = enum.auto()


class Summit(NamedTuple):
    """Where a search has ended."""

    spot: Spot
    ending: Ending
    std_errors: Array
    at_zero: list[int]
    blur: float  # the relative error that rounding has left in the curvature


class Search:
    """The search from a first spot, which has a model."""

    def __init__(self, landscape: Landscape, first: Spot) -> None:
        self._landscape, self._spot = landscape, first
        self._at_zero: set[int] = set()
        self._unfelt: set[int] = set()  # parameters that can go on for ever at no loss
        self._start, self._first_sizes = first.point, landscape.typical.copy()

    def summit(self) -> Summit:
        """Run the search."""
        self._scale_the_noise()
        curvature, stalls = None, 0
        for _ in range(_MOST_ROUNDS):
            before = self._spot
            self._climb(curvature)
            if self._fits_exactly():
                return self._summit(Ending.EXACT_FIT)
            curvature = self._survey()
            if curvature is not None and self._finish(curvature):
                return self._summit(Ending.TOP, curvature)
            stalls = 0 if self._is_above(self._spot, before) else stalls + 1
            if stalls > 2:
                break
        return self._summit(Ending.EDGE if self._is_at_the_edge() else Ending.STALLED)

    def _is_at_the_edge(self) -> bool:
        """Whether a short step up the slope leaves the models."""
        landscape, point = self._landscape, self._spot.point
        sizes = np.where(landscape.is_positive, point, np.maximum(np.abs(point), self._first_sizes))
        step = _SHORT * sizes * np.sign(landscape.slopes(self._spot))
        return any(landscape.at(point + x).filtered is None for x in (step, *np.diag(step)))

    def _summit(self, ending: Ending, curvature: Curvature | None = None) -> Summit:
        errors = np.full(len(self._spot.point), np.nan)
        if curvature is not None:
            errors[curvature.free] = curvature.std_errors()
            errors[list(self._unfelt)] = np.inf
        blur = 0.0 if curvature is None else curvature.blur
        return Summit(self._spot, ending, errors, sorted(self._at_zero), blur)

    def _is_above(self, spot: Spot, other: Spot) -> bool:
        """Whether it is higher by more than rounding."""
        return spot.height - other.height > _SLIGHT + 1e3 * EPSILON * abs(self._spot.height)

    def _move_to(self, spots: Iterable[Spot]) -> bool:
        """Go to the highest, if that is a gain."""
        best = max(spots, key=lambda spot: spot.height, default=self._spot)
        if is_gain := self._is_above(best, self._spot):
            self._spot = best
        return is_gain

    def _free(self) -> Array:
        held = self._at_zero | self._unfelt
        return np.array([k for k in range(len(self._spot.point)) if k not in held], np.intp)

    def _fits_exactly(self) -> bool:
        series, filtered = self._landscape.series, self._spot.filtered
        assert filtered is not None
        data = np.abs(np.where(series.seen, series.y, 0.0)).max(0)
        is_lost = filtered.pivots <= np.maximum(_EXACT * data, np.finfo(float).tiny ** 0.4)
        return bool((is_lost & series.seen).any())

    def _scale_the_noise(self) -> None:
        """Bring the noise to the size of the innovations, which may be many powers of ten away.

        A search that had to do this could lose a small variance on the way.
        """
        landscape = self._landscape
        for _ in range(_MOST_ROUNDS):
            point, _, filtered = self._spot
            if filtered is None or not filtered.misfit or 0.5 < filtered.misfit < 2:
                return
            change = landscape.louder(self._spot) * math.log(filtered.misfit)
            scaled = point * np.exp(change / np.where(point == 0, np.inf, point))
            shifted = np.where(landscape.is_positive, scaled, point + change)
            tries = [scaled] if np.array_equal(scaled, shifted) else [scaled, shifted]
            if not self._move_to(map(landscape.at, tries)):
                return
            sizes = np.abs(self._spot.point)
            landscape.typical = np.minimum(landscape.typical, np.where(sizes > 0, sizes, np.inf))

    def _climb(self, curvature: Curvature | None) -> None:
        """One run of the optimizer, in which a positive parameter is ``bend * sinh(t)**2``."""
        landscape, first, free = self._landscape, self._spot, self._free()
        is_positive, bend = landscape.is_positive[free], _BEND * first.point[free]
        start = np.where(is_positive, math.asinh(_BEND**-0.5), first.point[free])
        axes = self._units(curvature) / np.where(is_positive, bend * np.sinh(2 * start), 1)[:, None]

        def descent(x: Array) -> tuple[float, Array]:
            t, point = start + axes @ x, first.point.copy()
            point[free] = np.where(is_positive, bend * np.sinh(t) ** 2, t)
            spot = landscape.at(point) if x.any() else first
            slopes = landscape.slopes(spot)[free] * np.where(is_positive, bend * np.sinh(2 * t), 1)
            if not np.isfinite(slopes).all():  # a wall, from which the line search backs away
                return 1 + abs(self._spot.height - first.height) - first.height, np.zeros(len(x))
            if not self._is_above(self._spot, spot):
                self._spot = spot
            return -spot.height, -slopes @ axes

        if len(free):
            scipy.optimize.fmin_l_bfgs_b(
                descent,
                np.zeros(len(free)),
                m=20 + len(free),
                factr=10,
                pgtol=_NEAR / 2,
                maxiter=_ITERATIONS_A_ROUND,
            )

    def _units(self, curvature: Curvature | None) -> Array:
        """Changes of the free parameters, as columns, each of which has a like effect."""
        free = self._free()
        sizes = self._landscape.sizes(self._spot.point)[free]
        if curvature is None or not np.array_equal(curvature.free, free):
            return np.diag(sizes * np.where(self._landscape.is_positive[free], 1.0, 0.3))
        return curvature.deviations(sizes)

    def _survey(self) -> Curvature | None:
        """The curvature by the parameters that the likelihood feels. None if the spot has moved."""
        landscape, surveyed, held = self._landscape, self._spot, self._at_zero | self._unfelt
        curvature = quick_curvature(landscape, surveyed, self._free())
        if curvature is None:
            return None
        flat = curvature.free[curvature.information.diagonal() < _FLAT]
        for k in sorted({*flat.tolist(), *held}):
            (self._probe_positive if landscape.is_positive[k] else self._probe_unbounded)(k)
        if self._is_above(self._spot, surveyed) or not held <= self._at_zero | self._unfelt:
            return None
        if len(flat):
            curvature = curvature.among(np.isin(curvature.free, self._free()))
        if curvature.is_reliable():
            return curvature
        for _ in range(3):  # beside a curved ridge, even a direction along it has some curvature
            step, _ = curvature.newton_step(landscape.slopes(self._spot), WEAK)
            self._step_unless_worse(step)
        return careful_curvature(landscape, self._spot, curvature)

    def _step_unless_worse(self, step: Array) -> bool:
        spot = self._landscape.at(self._spot.point + step)
        if is_taken := not self._is_above(self._spot, spot):
            self._spot = spot
        return is_taken

    def _ladder(self, k: int, steps: Array) -> tuple[list[Spot], float]:
        """The spots along one parameter, and the step at which the likelihood has clearly fallen."""
        spots: list[Spot] = []
        highest = self._spot.height
        for step in steps:
            point = self._spot.point.copy()
            point[k] += step
            spot = self._landscape.at(point)
            if spot.filtered is None:
                has_fallen = any(self._is_above(self._spot, each) for each in spots)
                is_near = abs(step) < _FAR * self._landscape.sizes(self._spot.point)[k]
                return spots, abs(step) if has_fallen or is_near else math.inf
            if spot.height < highest - 0.5:
                return spots, abs(step)
            spots, highest = [*spots[-1:], spot], max(highest, spot.height)
            spots.sort(key=lambda each: each.height)
        return spots, math.inf

    def _probe_positive(self, k: int) -> None:
        """Lift a small parameter off its plateau, or find that it belongs at zero or anywhere."""
        value, was_at_zero = self._spot.point[k], k in self._at_zero
        self._at_zero.discard(k)
        self._unfelt.discard(k)
        spots, fall = self._ladder(k, value * _UPWARD)
        if self._move_to(spots):
            return
        if fall == math.inf:
            self._unfelt.add(k)
            return
        point = self._spot.point.copy()
        point[k] *= _AT_ZERO
        lowest = self._landscape.at(point)
        if not self._move_to([lowest]) and not self._is_above(self._spot, lowest):
            self._spot = self._spot if was_at_zero else lowest
            self._at_zero.add(k)

    def _probe_unbounded(self, k: int) -> None:
        """Look both ways for higher ground, and for the distance at which the parameter matters."""
        landscape = self._landscape
        steps = landscape.sizes(self._spot.point)[k] * _OUTWARD
        (above, up), (below, down) = self._ladder(k, steps), self._ladder(k, -steps)
        self._unfelt.discard(k)
        has_moved = self._move_to(above + below)
        if max(up, down) < math.inf:
            landscape.typical[k] = min(up, down)
        elif not has_moved and not self._look_back(k):
            self._unfelt.add(k)

    def _look_back(self, k: int) -> bool:
        """Go to higher ground near the start, which too long a first step may have passed over."""
        points = np.tile(self._spot.point, (len(_HOMEWARD), 1))
        points[:, k] = self._start[k] + (points[:, k] - self._start[k]) * _HOMEWARD
        if has_moved := self._move_to(map(self._landscape.at, points)):
            way = abs(self._spot.point[k] - self._start[k])
            self._landscape.typical[k] = way or self._landscape.typical[k]
        return has_moved

    def _finish(self, curvature: Curvature) -> bool:
        """Take Newton's step, and tell whether it was the last. From a saddle, step down its side."""
        values, axes = curvature.axes
        if (values < -NULL).any():
            step = np.zeros(len(self._spot.point))
            step[curvature.free] = axes[:, 0] / math.sqrt(-values[0])
            shares = (1, -1, 0.1, -0.1, 0.01, -0.01)
            self._move_to([self._landscape.at(self._spot.point + x * step) for x in shares])
            return False
        step, distance = curvature.newton_step(self._landscape.slopes(self._spot), NULL)
        if distance < 1:
            self._step_unless_worse(step)
        return distance < _NEAR
