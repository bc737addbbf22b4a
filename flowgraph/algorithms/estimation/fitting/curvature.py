"""The curvature of the log-likelihood, from differences of its exact slopes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flowgraph.algorithms.estimation.fitting.landscape import Landscape, Spot
from flowgraph.model.caching import cached_property
from flowgraph.model.tokens import Array

_QUICK_STEP = 1e-6
"""Of a one-sided difference, relative to the size of a parameter."""

_QUICK_RANGE = 1e-8, 1e-3
"""In standard errors, the one-sided steps that neither rounding nor the third derivative spoils."""

_SKEW = 1e-4
"""Differences that are less symmetric than this, at a unit diagonal, have met rounding."""

_CAREFUL_STEPS = 1e-3, 1e-3, 5e-2
"""Of a central difference, in standard errors, or in tenths of the parameters' sizes.

While the result is blurred, the next is tried along the axes found: the second mends rough axes, and
the third reaches over the rounding of the slopes.
"""

_SHARP = 1e-3
"""The relative error of a curvature that leaves the standard errors three digits."""

WEAK, NULL = 1e-3, 1e-7
"""Eigenvalues of the information, scaled to a unit diagonal.

One-sided differences cannot tell one below the first from zero, nor central ones one below the second.
"""


@dataclass(frozen=True)
class Curvature:
    """Minus the second derivatives by the ``free`` parameters, in units of their ``sizes``."""

    free: Array
    sizes: Array
    information: Array
    is_careful: bool
    is_noisy: bool = False  # whether the differences came out far from symmetric
    blur: float = 0.0  # of central ones: their relative error, as far as it shows

    def among(self, is_kept: Array) -> Curvature:
        """That by some of the parameters."""
        information = self.information[is_kept][:, is_kept]
        return replace(
            self, free=self.free[is_kept], sizes=self.sizes[is_kept], information=information
        )

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """The eigenvalues at a unit diagonal, and the changes of the parameters that they go with."""
        diagonal = np.abs(self.information.diagonal())
        units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values, vectors = np.linalg.eigh(self.information * units * units[:, None])
        return values, (self.sizes * units)[:, None] * vectors

    def deviations(self, sizes: Array) -> Array:
        """Along each axis, a change of one standard error, or of these sizes if they are less."""
        values, axes = self.axes
        changes = axes / np.sqrt(np.maximum(np.abs(values), NULL))
        excess = np.abs(changes / sizes[:, None]).max(0, initial=1.0)
        return np.asarray(changes / excess)

    def is_reliable(self) -> bool:
        """Whether it is known well enough to give standard errors."""
        steps = _QUICK_STEP * np.sqrt(np.abs(self.information.diagonal()))
        is_in_range = ((_QUICK_RANGE[0] < steps) & (steps < _QUICK_RANGE[1])).all()
        is_sound = is_in_range and not self.is_noisy
        return self.is_careful or bool(is_sound and (np.abs(self.axes[0]) > WEAK).all())

    def newton_step(self, slopes: Array, least: float) -> tuple[Array, float]:
        """The step to the top along the axes with eigenvalues above ``least``.

        Its length in standard errors comes with it.
        """
        values, axes = self.axes
        deviations = axes[:, values > least] / np.sqrt(values[values > least])
        along, step = slopes[self.free] @ deviations, np.zeros(len(slopes))
        step[self.free] = deviations @ along
        return step, float(np.linalg.norm(along))

    def std_errors(self) -> Array:
        """Infinite for a parameter that takes part in a change which the likelihood does not feel."""
        values, axes = self.axes
        units = np.abs(axes).max(1, initial=0.0)
        shares = axes / units[:, None]
        errors: Array = units * np.sqrt(shares[:, values > NULL] ** 2 @ (1 / values[values > NULL]))
        return np.where((np.abs(shares[:, values <= NULL]) > WEAK).any(1), np.inf, errors)


def quick_curvature(landscape: Landscape, spot: Spot, free: Array) -> Curvature | None:
    """With one more slope for each parameter. None if a neighbour has no model."""
    sizes, slopes = landscape.sizes(spot.point)[free], landscape.slopes(spot)
    steps = _spread(np.diag(_QUICK_STEP * sizes), free, len(spot.point))
    changes = [landscape.slopes(landscape.at(spot.point + step)) - slopes for step in steps]
    information = -np.reshape(changes, steps.shape)[:, free] * sizes / _QUICK_STEP
    scale = np.sqrt(np.abs(information.diagonal()))
    is_noisy = (np.abs(information - information.T) > _SKEW * scale * scale[:, None]).any()
    return _checked(Curvature(free, sizes, information, False, bool(is_noisy)))


def careful_curvature(landscape: Landscape, spot: Spot, rough: Curvature) -> Curvature | None:
    """By central differences along the axes of a ``rough`` one."""
    best = None
    for step in _CAREFUL_STEPS:
        found = _central(landscape, spot, best or rough, step)
        if found is not None and (best is None or found.blur < best.blur):
            best = found
        if best is None or best.blur <= _SHARP:
            break
    return best


def _central(landscape: Landscape, spot: Spot, rough: Curvature, step: float) -> Curvature | None:
    free = rough.free
    sizes = landscape.sizes(spot.point)[free]
    steps = _spread(step * rough.deviations(sizes / 10).T, free, len(spot.point))
    ahead, behind = spot.point + steps, spot.point - steps
    ends = [(landscape.at(a), landscape.at(b)) for a, b in zip(ahead, behind, strict=True)]
    changes = [landscape.slopes(a) - landscape.slopes(b) for a, b in ends]
    drops = np.array([2 * spot.height - a.height - b.height for a, b in ends])
    moves = (ahead - behind)[:, free] / sizes
    # Symmetry is restored along the axes, where an error in a stiff one cannot reach a weak one.
    along = -(np.array(changes)[:, free] * sizes) @ moves.T
    try:
        information = np.linalg.solve(moves, np.linalg.solve(moves, along + along.T).T) / 2
    except np.linalg.LinAlgError:  # a step is below the last digit of its parameter
        return None
    # A parabola would give symmetric differences, and its heights would agree with its slopes.
    flaws = np.append(along - along.T, along.diagonal() - 4 * drops)
    blur = float(np.abs(flaws).max(initial=0.0)) / (2 * step) ** 2
    return _checked(Curvature(free, sizes, information, True, blur=blur))


def _spread(steps: Array, free: Array, count: int) -> Array:
    """Rows of changes in the free parameters, as changes in all."""
    spread = np.zeros((len(steps), count))
    spread[:, free] = steps
    return spread


def _checked(found: Curvature) -> Curvature | None:
    symmetric = (found.information + found.information.T) / 2
    return replace(found, information=symmetric) if np.isfinite(symmetric).all() else None
