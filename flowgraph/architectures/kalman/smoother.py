"""The Kalman smoothers: the way back over all samples, and the filter with a fixed lag."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman import guards
from flowgraph.architectures.orthogonal import at_level
from flowgraph.architectures.wiring import out
from flowgraph.model.graph import Graph
from flowgraph.nodes import LQ, Constant, Delay, Stack
from flowgraph.systems.gaussian import Factored


def smoothing_array(model: Factored, level: str) -> Graph:
    """The way back, last sample first: the mean and the root of a and d, given every sample.

    Only orthogonal blocks are multiplied, and nothing is inverted or subtracted.
    """
    n, is_diffuse = model.n, model.is_diffuse
    size = n * (1 + is_diffuse)
    graph = Graph("smoother")
    x, M, shift, F, H = (graph.input(name) for name in ("x", "M", "shift", "F", "H"))
    mean = graph.add(Delay(np.zeros(size)), name="mean")
    root = graph.add(Delay(np.diag(np.arange(size) < n)), name="root")
    if is_diffuse:
        N, J = graph.input("N"), graph.input("J")
        unknown = graph.add(Delay(np.eye(n)), name="unknown")
        still_unknown = out(graph, guards.denoise, J @ unknown.out, out(graph, guards.row_sizes, J))
        graph.connect(still_unknown, unknown.inp)
        F = out(
            graph, Stack(axis=1), F, out(graph, Stack(), out(graph, Constant(np.zeros((n, n)))), J)
        )
        M = out(graph, Stack(axis=1), M, N)
    earlier_mean = shift + F @ mean.out
    array = at_level(LQ(), level, np.ones((size, size + model.m + model.p), bool))
    earlier_root = out(graph, array, out(graph, Stack(axis=1), F @ root.out, H), name="combine")[
        :, :size
    ]
    graph.connect(earlier_mean, mean.inp)
    graph.connect(earlier_root, root.inp)
    covariance = out(graph, guards.covariance, M @ earlier_root)
    if is_diffuse:
        reach = out(graph, guards.denoise, N @ still_unknown, out(graph, guards.row_sizes, N))
        covariance = out(graph, guards.with_infinity, covariance, reach)
    graph.output("smoothed", x + M @ earlier_mean)
    graph.output("smoothed_cov", covariance)
    return graph
