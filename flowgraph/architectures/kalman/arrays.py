"""The outer-inner array of the Kalman filter.

The error of the predicted state is ``M a``, where ``a`` is white. The book's equation (11.6) makes
``[A M, G √Q, 0; C M, 0, √R]`` triangular at once. Here that takes two steps, so that the filtered
root ``Mf`` comes out on the way::

    [C M  √R]   [Do  0 ]
    [ M   0 ] = [Bf  Mf] V        [A Mf  G √Q] = [M'  0] W        Bo = A Bf
"""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from flowgraph.architectures.kalman.gaps import gaps
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.operators.matrices import Layout
from flowgraph.model.parts import Placed
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, RQ, Block, Unblock
from flowgraph.systems.factored import Factored

Roots: TypeAlias = Literal["book", "lower", "upper"]
"""The form of the roots. All give the same covariances, and the same outer factor."""


def outer_inner_array(
    model: Factored, level: str, *, smoothing: bool = False, roots: Roots = "book"
) -> Graph:
    """The roots ``M`` and ``Mf``, and the blocks ``Do``, ``Bf`` and ``Bo`` of the outer factor.

    Its inputs are ``A``, ``C`` and ``seen``. A diffuse start brings more columns for ``M``, its
    ``stand_in``. Exact sensors bring the ``floor`` of the pivots, and clean ``Mf``. They and the
    smoother also read the inner factor: ``a = Ve e + Vf f = Ve e + Fa a' + Ha h``, where ``f`` and
    ``h`` are white too.

    The book's ``M`` is lower triangular, and its ``Mf`` is full. A filter without those additions
    can have other ``roots``, which meet the rotations with their shortest columns first. ``Mf`` then
    stays a triangle, which halves the work of its products. A ``"lower"`` ``M`` is the book's. With
    an ``"upper"`` one, ``A Mf`` is nearly a triangle too for the usual forms of a trend or a season,
    which leaves little to rotate.
    """
    g = Graph("outer-inner")
    A, C, seen = inputs(g, "A", "C", "seen")
    M = g.state(model.root, name="M")
    columns = M[:, ::-1] if roots == "lower" else M
    root = np.hstack([columns, g.input("stand_in")]) if model.is_diffuse else columns

    layout: Layout = [["CM", "√R"], ["M", 0]] if roots == "book" else [["√R", "CM"], [0, "M"]]
    pre_array = Block(layout, given={"√R": model.sensor_noise})
    rows = gaps(pre_array(C @ root, root, name="pre-array"), seen)
    floor = g.input("floor") if model.has_exact_outputs else rows.floor
    blocks = [np.ones((model.m, width_of(model)), bool), np.tri(model.m, dtype=bool)]
    occupied = np.hstack(blocks if roots == "book" else blocks[::-1])
    Do, Bf, Mf, Vf = _measurement(model, level, rows, occupied, floor, smoothing)
    if model.has_exact_outputs:
        outputs(g, root=root, raw_Mf=Mf)
        Mf = g.input("clean_Mf")
    Bo = (A @ Bf).named("Bo")
    outputs(g, M=M, Mf=Mf, Do=Do, Bf=Bf, Bo=Bo, spread=rows.spread)

    if roots == "upper":
        M.next = following = _upper_time_step(model, level, A @ Mf)
    else:
        M.next = following = _time_step(model, level, A @ Mf, Vf if smoothing else None)
    g.geometry.explain("measurement update", Do, Bf, Mf)
    g.geometry.explain("time update", following, Bo)
    return g


def width_of(model: Factored) -> int:
    """The number of columns of ``M``, with those that stand in for a prior."""
    return model.n + model.diffuse_states


def _measurement(
    model: Factored, level: str, rows: Placed, occupied: Array, floor: Wire, smoothing: bool
) -> tuple[Wire, Wire, Wire, Wire | None]:
    """``Do``, ``Bf``, ``Mf`` and, if some part reads it, ``Vf``."""
    n, m, width = model.n, model.m, width_of(model)
    seen_rows, state_rows = rows.seen_rows, rows.state_rows
    # Rows of the identity that are rotated along come out as rows of the inner factor.
    inner = width + m if model.has_exact_outputs else width if smoothing else 0
    along = np.vstack([state_rows, np.eye(inner, width + m)]) if inner else state_rows
    factorize = at_level(LQ(along=True, echelon=True), level, occupied, n + inner)
    post = factorize(inp=seen_rows, along=along, floor=floor, name="post-array")
    Do, Bf, Mf, Vf = post.out, post.along_out, post.rest, None
    if inner:
        Bf, Ve = Unblock([["Bf"], ["Ve"]], rows=[n, inner], columns=[m])(Bf)
        Mf, Vf = Unblock([["Mf"], ["Vf"]], rows=[n, inner], columns=[width + m])(Mf)
        outputs(post.out.graph, Ve=Ve, Vf=Vf)
    return Do.named("Do"), Bf.named("Bf"), Mf.named("Mf"), Vf


def _time_step(model: Factored, level: str, AMf: Wire, Vf: Wire | None) -> Wire:
    """The next ``M``. Given ``Vf``, the graph also gets the outputs ``Fa`` and ``Ha``."""
    n, p, width = model.n, model.p, width_of(model)
    noise = np.tri(n, p, dtype=bool) if model.model.G is None else np.ones((n, p), bool)
    occupied = np.hstack([np.ones((n, width + model.m), bool), noise])
    pre = Block([["AMf", "G√Q"]], given={"G√Q": model.noise})(AMf, name="time pre-array")
    if Vf is None:
        post = at_level(LQ(), level, occupied)(pre, name="advance")
    else:
        along = np.hstack([Vf[:width], np.zeros((width, p))])
        post, turned = at_level(LQ(along=True), level, occupied, width)(pre, along, name="advance")
        F, H = np.hsplit(turned, [n])
        outputs(AMf.graph, Fa=F, Ha=H)
    following: Wire = Unblock([["M'", 0]], rows=[n], columns=[n, -1])(post, name="time post-array")
    return following


def _upper_time_step(model: Factored, level: str, AMf: Wire) -> Wire:
    """The next ``M``, from ``[G √Q  A Mf] = [0  M'] W``."""
    n, columns = model.n, model.p + model.n + model.m
    pre = Block([["G√Q", "AMf"]], given={"G√Q": model.noise})(AMf, name="time pre-array")
    post = at_level(RQ(), level, np.ones((n, columns), bool))(pre, name="advance")
    following: Wire = Unblock([[0, "M'"]], rows=[n], columns=[-1, n])(post, name="time post-array")
    return following
