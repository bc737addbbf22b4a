"""The unscented transform, as a square root that needs no downdate.

The points are ``x`` and ``x ± d m``, for the spread d and each of the k columns ``m`` of a root.
Take the steps from the image of ``x`` to those of a pair of points. Their difference over ``2d`` is
a column of the *slope* ``S``, and their sum over ``2d`` one of the *bend* ``B``. Van der Merwe's
weighted sums are then::

    mean       = image of x + B 1 / d
    covariance = S S' + B (I + c 1 1') B'        c = (β - α²) / d²

The weight of the centre has gone into ``I + c 1 1'``, which has a real root however negative that
weight is, as long as ``α² κ + k β >= 0``. ``S`` stands where a linear filter has ``C M`` or ``A Mf``,
and the bend is more noise. Only differences of images enter, so a residual makes it right for angles.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, node
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire

_SHORT_STEP = 2.0**-10
"""Of a direction: short enough to stay where the plant is defined, and far above the rounding."""


class SigmaPoints(NamedTuple):
    """Where the points of n states lie, and what they weigh."""

    n: int
    is_complex: bool
    alpha: float
    beta: float
    kappa: float

    @property
    def directions(self) -> Array:
        """Orthonormal rows, with a column for each pair of points. Complex noise is circular."""
        identity = np.eye(self.n)
        return np.hstack([identity, 1j * identity]) / math.sqrt(2) if self.is_complex else identity

    @property
    def pairs(self) -> int:
        """The number of pairs, k."""
        return int(self.directions.shape[1])

    @property
    def spread(self) -> float:
        """How many deviations the points lie from their centre: d."""
        return self.alpha * math.sqrt(self.pairs + self.kappa)

    @property
    def amplification(self) -> float:
        """By how much the mean magnifies the rounding of the images."""
        return max(1.0, self.pairs / self.spread**2)

    @property
    def bend_root(self) -> Array:
        """The symmetric root of ``I + c 1 1'``."""
        k = self.pairs
        along_ones = max(0.0, self.alpha**2 * self.kappa + k * self.beta) / self.spread**2
        return np.eye(k) + (math.sqrt(along_ones) - 1) / k

    def root_of(self, triangle: Wire) -> Wire:
        """The root of the same covariance that has a column for each pair."""
        return triangle @ self.directions if self.is_complex else triangle


class Curve(NamedTuple):
    """A function of the state, how its values are subtracted, and the names of its other inputs."""

    function: Node
    residual: Node | None
    inputs: Sequence[str]


def unscented_transform(curve: Curve, points: SigmaPoints) -> Graph:
    """The ``mean``, ``slope`` and ``bend`` of a function of a state with the mean ``x`` and a ``root``.

    The covariance is ``slope slope' + bend bend'``, and that with the state is ``root slope'``.
    """
    k, spread = points.pairs, points.spread
    g = Graph("unscented transform")
    x, root, *known = inputs(g, "x", "root", *curve.inputs)
    centre, steps = _images(curve, k)(x, spread * root, *known, name="images")
    difference, total = paired(finite_steps(steps))
    outputs(g, mean=centre + total @ np.full(k, 0.5 / spread**2))
    outputs(g, slope=difference * (0.5 / spread), bend=total @ (points.bend_root * 0.5 / spread))
    return g


def slopes_along(
    curve: Curve, x: Wire, directions: Wire | Array, count: int, known: Sequence[Wire]
) -> Wire:
    """What a function's Jacobian makes of ``count`` directions, by central differences."""
    _, steps = _images(curve, count)(x, _SHORT_STEP * directions, *known)
    slopes: Wire = paired(steps).difference * (0.5 / _SHORT_STEP)
    return slopes


def _images(curve: Curve, count: int) -> Graph:
    """The image of ``x``, and as rows the ``steps`` from there to those of ``x ± offsets``."""
    g = Graph("images")
    x, offsets, *known = inputs(g, "x", "offsets", *curve.inputs)
    others = either_side(x, offsets)
    centre = np.ravel(curve.function(x, *known))
    images = [np.ravel(curve.function(others[j], *known)) for j in range(2 * count)]
    if curve.residual is None:
        steps = [image - centre for image in images]
    else:
        steps = [np.ravel(curve.residual(image, centre)) for image in images]
    outputs(g, centre=centre, steps=np.stack(steps))
    return g


@node
def either_side(x: Token, offsets: Token) -> Token:
    """As rows, ``x`` plus each column, and then ``x`` minus each."""
    return np.vstack([x + offsets.T, x - offsets.T])


@node
def finite_steps(steps: Token) -> Token:
    """The steps, unless the plant is not defined at some point."""
    require(
        np.all(np.isfinite(steps)),
        message="the plant gives NaN or infinity at a sigma point. Define it for all states near "
        "the estimate, or bring the points closer with a smaller alpha or P0.",
    )
    return steps


@node(writes=("difference", "total"))
def paired(steps: Token) -> tuple[Token, Token]:
    """The difference and the sum of the two steps of each pair, as columns."""
    along, against = steps[: len(steps) // 2].T, steps[len(steps) // 2 :].T
    return along - against, along + against
