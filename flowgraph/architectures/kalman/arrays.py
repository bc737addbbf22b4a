"""The outer-inner array of the Kalman filter, and the array of the smoother's way back.

The error of the predicted state is ``M a + N d``, where a is white and d has no prior. The array
``[A M, G sqrt Q, 0; C M, 0, sqrt R]`` is made triangular in two steps: first its output rows, which
gives the filtered state on the way, then its state rows. Every rank decision leaves zero lines, so
missing, exact and diffuse observations change no shape.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.architectures.kalman import guards
from flowgraph.architectures.orthogonal import at_level
from flowgraph.architectures.wiring import out, solve_echelon
from flowgraph.model.graph import Graph
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, QR, Constant, Delay, Slice, Stack, Transpose, TriangularSolve
from flowgraph.systems.gaussian import Factored


def outer_inner_array(model: Factored, level: str, smoothing: bool) -> Graph:
    """Inputs ``C``, ``seen`` and ``A``. Outputs: the roots, and the blocks of the outer factor.

    For ``smoothing``, rows for a and d themselves follow those of the state, and come out as
    their dependence on the next a (``F``), on what no later sample sees (``H``) and on d (``J``).
    """
    n, m, is_diffuse = model.n, model.m, model.is_diffuse
    graph = Graph("outer-inner")
    C, seen, A = (graph.input(name) for name in ("C", "seen", "A"))
    M = graph.add(Delay(model.root), name="M")
    sensor_noise = out(graph, Constant(model.sensor_noise), name="√R")
    spread = out(graph, Stack(axis=1), C @ M.out, sensor_noise, name="[CM √R]")
    tracked = n * (1 + is_diffuse) * smoothing
    rows = _below(
        graph, _beside_zeros(graph, M.out, n, m), np.eye(tracked, n + m) * (np.arange(n + m) < n)
    )
    pre = out(graph, guards.masked, spread, seen)
    sizes: Any = None
    if model.has_exact_outputs:
        sizes = out(graph, guards.term_sizes, C, M.out) + out(graph, guards.row_sizes, sensor_noise)
    outputs = {"M": M.out, "spread": spread}
    occupied = np.hstack([np.ones((m, n), bool), np.tri(m, dtype=bool) | is_diffuse])
    if is_diffuse:
        outputs |= _diffuse_array(graph, model, level, tracked, C, seen, A)
        taken = solve_echelon(graph, outputs["L"], pre)
        if sizes is not None:
            sizes = sizes + out(graph, guards.term_sizes, outputs["L"], taken)
        pre, before = out(graph, guards.unexplained, pre, outputs["L"], taken), rows
        rows = rows - outputs["Bd"] @ taken
    floor = (
        out(graph, Constant(np.zeros(m)), name="floor")
        if sizes is None
        else guards.ROUNDING * sizes
    )
    first = at_level(LQ(along=True, echelon=True), level, occupied, n + tracked)
    measured = graph.add(first, pre, rows, floor, name="measure")
    Mf = measured.rest[:n] if tracked else measured.rest
    if model.has_exact_outputs:
        sizes = out(graph, guards.row_sizes, rows)
        Mf = out(
            graph,
            guards.denoise,
            Mf,
            (sizes + out(graph, guards.row_sizes, before) if is_diffuse else sizes)[:n],
        )
    outputs |= {"Do": measured.out, "Bf": measured.along_out, "Mf": Mf}

    moved = _product(graph, A, Mf) if model.has_exact_outputs else A @ Mf
    noise = out(graph, Constant(model.noise), name="G√Q")
    occupied = np.ones((n, n + m + model.p), bool)
    if model.model.G is None:
        occupied[:, n + m :] = np.tri(n, model.p, dtype=bool)
    second = at_level(LQ(along=bool(tracked)), level, occupied, tracked)
    advanced = graph.add(
        second, out(graph, Stack(axis=1), moved, noise, name="[AMf G√Q]"), name="advance"
    )
    graph.connect(out(graph, Slice(np.s_[:, :n]), advanced.out, name="M'"), M.inp)
    if tracked:
        graph.connect(_beside_zeros(graph, measured.rest[n:], tracked, model.p), advanced.along)
        outputs |= {"F": advanced.along_out[:, :n], "H": advanced.along_out[:, n:]}
    for name, wire in outputs.items():
        graph.output(name, wire)
    return graph


def _diffuse_array(
    graph: Graph, model: Factored, level: str, tracked: int, C: Wire, seen: Wire, A: Wire
) -> dict[str, Wire]:
    """``C N = L Q``. The part of d that L sees is solved for, and the rest of N goes on."""
    n, m = model.n, model.m
    N = graph.add(Delay(model.values["N"]), name="N")
    CN = _product(graph, C, N.out)
    floor = guards.ROUNDING * out(graph, guards.term_sizes, C, N.out)
    array = at_level(LQ(along=True, echelon=True), level, np.ones((m, n), bool), n + tracked)
    rows = _below(graph, N.out, np.eye(tracked, n, -n))
    resolved = graph.add(array, out(graph, guards.masked, CN, seen), rows, floor, name="resolve")
    Nf = out(graph, guards.denoise, resolved.rest[:n], out(graph, guards.row_sizes, N.out))
    # Only the span of N counts, so where A wears its columns down, a fresh basis takes over.
    moved, units = _product(graph, A, Nf), out(graph, Constant(model.values["scale"]), name="scale")
    scaled = graph.add(guards.in_units, moved, units)
    array = at_level(QR(q=True, echelon=True), level, np.ones((n, n), bool))
    basis = graph.add(array, scaled.matrix, scaled.floor, name="basis")
    renewed = graph.add(guards.renew, moved, units, basis.q, basis.out)
    graph.connect(renewed.out, N.inp)
    outputs = {"N": N.out, "Nf": Nf, "CN": CN, "L": resolved.out, "Bd": resolved.along_out}
    if tracked:
        J = out(graph, Transpose(), resolved.rest[2 * n :])
        J = out(graph, TriangularSolve(lower=True), out(graph, Transpose(), renewed.change), J)
        outputs["J"] = out(graph, Transpose(), J)
    return outputs | {"change": renewed.change}


def _product(graph: Graph, left: Wire, right: Wire) -> Wire:
    """A product whose rows are exactly zero where they cancel."""
    return out(graph, guards.denoise, left @ right, out(graph, guards.term_sizes, left, right))


def _beside_zeros(graph: Graph, matrix: Wire, rows: int, columns: int) -> Wire:
    return out(graph, Stack(axis=1), matrix, out(graph, Constant(np.zeros((rows, columns)))))


def _below(graph: Graph, matrix: Wire, rows: Any) -> Wire:
    return out(graph, Stack(), matrix, out(graph, Constant(rows))) if len(rows) else matrix
