"""The square-root unscented filter: the arrays of the linear one, filled by sigma points.

With the slope ``S`` and the bend ``B`` of ``h``, and then of ``f``, in place of ``C M`` and ``A Mf``::

    [S  B  √R]   [Do  0   0]
    [M  0   0] = [Bf  Mf  0] V        [S  B  √Q] = [M'  0] W

``M`` and ``Mf`` are lower triangular, so the points lie along the columns of Cholesky's factor.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flowgraph.architectures.kalman.exact import carried, closed_loop, contradiction
from flowgraph.architectures.kalman.filter import OUTPUTS
from flowgraph.architectures.kalman.gaps import Observation, gaps, masked, solve
from flowgraph.architectures.kalman.mean import filtered
from flowgraph.architectures.kalman.ports import inputs, outputs, wire_in
from flowgraph.architectures.kalman.residuals import Nonlinear, innovation_of
from flowgraph.architectures.kalman.rounding import rank_test, relative_rounding
from flowgraph.architectures.kalman.sigma_points import (
    Curve,
    SigmaPoints,
    slopes_along,
    unscented_transform,
)
from flowgraph.architectures.kalman.statistics import statistics
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, Block, Constant
from flowgraph.systems.factored import Factored

IMAGES = {
    name: (f"{part}/{name}/images/centre", f"{part}/{name}/images/steps")
    for part, name in (("measurement update", "h"), ("time update", "f"))
}
"""The probes for the image of the mean, and for the steps from there to the other images."""


def unscented_graph(
    model: Factored, plant: Nonlinear, points: SigmaPoints, level: str, *, smoothing: bool = False
) -> Graph:
    """The filter, with the `OUTPUTS`. For ``smoothing``, it also gives what the way back takes."""
    g = Graph("unscented")
    y, seen = Observation(model.m, model.m)(g.input("y"))
    one = 1 + 0j if points.is_complex else 1
    x, M = g.state(one * model.x0, name="x"), g.state(one * model.root, name="M")
    parts = [
        _measurement_update(model, plant, points, level, smoothing),
        _time_update(model, plant, points, level, smoothing),
        statistics(),
    ]
    if model.has_exact_outputs:
        parts.append(_exact_sensors(model, plant, points, level))
    wires = wire_in(g, parts, {"y": y, "seen": seen, "x": x, "M": M})
    x.next, M.next = wires["next_x"], wires["next_M"]

    wires |= {"predicted": x, "filtered": wires["xf"], "innovations": wires["innovation"]}
    if model.has_exact_outputs:
        wires["loglikelihood"] += wires["impossible"]
    outputs(g, **{name: wires[name] for name in OUTPUTS})
    if smoothing:
        outputs(g, x=x, shift=wires["Ve"] @ wires["e"], M=M, F=wires["F"])
        outputs(g, H=_unseen(model, points, level, wires["Vh"], wires["Fh"]))
    return g


def _measurement_update(
    model: Factored, plant: Nonlinear, points: SigmaPoints, level: str, smoothing: bool
) -> Graph:
    """``xf`` and ``Mf``. For ``smoothing``, the white vector of ``M`` is ``Ve e + Vf f + Vh h``."""
    n, m, k = model.n, model.m, points.pairs
    g = Graph("measurement update")
    y, seen, x, M, *known = inputs(g, "y", "seen", "x", "M", *plant.inputs)
    root = points.root_of(M)
    transform = unscented_transform(Curve(plant.h, plant.residual, plant.inputs), points)
    expected, S, B = transform(x, root, *known, name="h")

    pre_array = Block([["S", "B", "√R"], ["M", 0, 0]], given={"√R": model.sensor_noise})
    rows = gaps(pre_array(S, B, root, name="pre-array"), seen)
    floor = g.input("floor") if model.has_exact_outputs else rows.floor
    # The rows of the white vector are rotated along, and come out as rows of the inner factor.
    white = np.pad(points.directions, [(0, 0), (0, k + m)])
    along = np.vstack([rows.state_rows, white]) if smoothing else rows.state_rows
    occupied = np.hstack([np.ones((m, 2 * k), bool), np.tri(m, dtype=bool)])
    factorize = at_level(LQ(along=True, echelon=True), level, occupied, 2 * n if smoothing else n)
    Do, Bf, rest = factorize(rows.seen_rows, along, floor, name="post-array")
    if smoothing:
        Bf, Ve = np.vsplit(Bf, [n])
        Mf, Vf, Vh = _square_with(level, rest[:n], rest[n:], (n, 2 * k + m), "Mf")
        outputs(g, Ve=Ve, Vf=Vf, Vh=Vh)
    else:
        Mf = _square(level, rest, (n, 2 * k + m), "Mf")

    innovation = innovation_of(y, expected, plant.residual)
    e = solve(Do, innovation, name="Do⁻¹").named("e")
    outputs(g, xf=filtered(x, Bf, e), Mf=Mf, expected=expected, innovation=innovation, e=e)
    outputs(g, Do=Do, Bf=Bf, spread=rows.spread)
    return g


def _time_update(
    model: Factored, plant: Nonlinear, points: SigmaPoints, level: str, smoothing: bool
) -> Graph:
    """The next ``x`` and ``M``. For ``smoothing``, ``Vf f = F a' + Fh h``."""
    n, k = model.n, points.pairs
    g = Graph("time update")
    xf, Mf, Bf, *known = inputs(g, "xf", "Mf", "Bf", *plant.inputs)
    f = Curve(plant.f, None, plant.inputs)
    following, S, B = unscented_transform(f, points)(xf, points.root_of(Mf), *known, name="f")

    pre = Block([["S", "B", "√Q"]], given={"√Q": model.noise})(S, B, name="time pre-array")
    if smoothing:
        along = np.hstack([points.root_of(g.input("Vf")), np.zeros((n, k + n))])
        M, F, Fh = _square_with(level, pre, along, (n, 2 * k + n), "advance")
        outputs(g, F=F, Fh=Fh)
    else:
        M = _square(level, pre, (n, 2 * k + n), "advance")
    outputs(g, next_x=following, next_M=M, Bo=slopes_along(f, xf, Bf, model.m, known))
    return g


def _exact_sensors(model: Factored, plant: Nonlinear, points: SigmaPoints, level: str) -> Graph:
    """The ``floor`` for the pivots of ``Do``, and whether ``y`` is ``impossible``.

    A sigma point is rounded in proportion to the size of each state and of its deviation. As in
    the linear filter, the closed loop carries that rounding on, here with the plant's slopes.
    """
    n, m, k = model.n, model.m, points.pairs
    g = Graph("exact sensors")
    y, seen, x, xf, M, spread = inputs(g, "y", "seen", "x", "xf", "M", "spread")
    expected, innovation, Do, Bf, e = inputs(g, "expected", "innovation", "Do", "Bf", "e")
    known = inputs(g, *plant.inputs)
    rounding = relative_rounding(g, 2 * k + m) * points.amplification
    prior_sizes = abs(x) + np.sum(abs(M), axis=1)
    sizes = prior_sizes + abs(xf)
    peak = g.state(np.zeros(n), name="peak")  # a state that is only rounding now gives no step
    peak.next = np.maximum(peak, prior_sizes)
    C = _jacobian(Curve(plant.h, plant.residual, plant.inputs), x, peak.next, n, known)
    A = _jacobian(Curve(plant.f, None, plant.inputs), xf, peak.next, n, known)

    earlier = g.state(np.zeros((n, n)), name="rounding")
    in_points = earlier + np.diag(prior_sizes**2)
    own = abs(expected) + np.sum(abs(spread), axis=1)
    errors = rounding * (own + abs(C) @ np.sqrt(abs(np.diagonal(in_points))))
    test = rank_test(level, np.ones((2 * k + m, m), bool))(masked(spread, seen).T, errors)
    outputs(g, floor=test.floor * g.add(Constant(model.noiseless), name="noiseless").out)

    loop, gain = closed_loop(A, C, Do, Bf, rounding)
    earlier.next = carried(loop, in_points, abs(A) @ (sizes + abs(gain) @ (own + abs(C) @ sizes)))
    y_terms = abs(masked(y, seen))
    impossible = contradiction(y_terms, innovation, C, x, in_points, Do, e, errors, rounding)
    outputs(g, impossible=impossible)
    return g


def _jacobian(curve: Curve, x: Wire, sizes: Wire, n: int, known: Sequence[Wire]) -> Array:
    """By steps in proportion to the states' ``sizes``. It is zero where the plant is not defined."""
    slopes = slopes_along(curve, x, np.diag(sizes), n, known)
    per_unit = np.diag(1 / np.where(sizes > 0, sizes, 1.0))
    jacobian: Array = np.where(np.isfinite(slopes), slopes, 0.0) @ per_unit
    return jacobian


def _unseen(model: Factored, points: SigmaPoints, level: str, Vh: Wire, Fh: Wire) -> Wire:
    """What no later sample sees of the white vector, in as many columns as a linear filter has."""
    n, m, k = model.n, model.m, points.pairs
    H = _square(level, np.hstack([Vh, Fh]), (n, 4 * k + m - n), "unseen")
    padded: Wire = H @ np.eye(n, n + m)
    return padded


def _square(level: str, wide: Wire | Array, shape: tuple[int, int], name: str) -> Wire:
    """The lower triangle that is a root of the same covariance."""
    triangle: Wire = at_level(LQ(), level, np.ones(shape, bool))(wide, name=name)[:, : shape[0]]
    return triangle


def _square_with(
    level: str, wide: Wire | Array, along: Wire | Array, shape: tuple[int, int], name: str
) -> tuple[Wire, Wire, Wire]:
    """`_square`, and what its rotations make of ``along``: below the triangle, and beside that."""
    n = shape[0]
    post, turned = at_level(LQ(along=True), level, np.ones(shape, bool), n)(wide, along, name=name)
    return post[:, :n], turned[:, :n], turned[:, n:]
