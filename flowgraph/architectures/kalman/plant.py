"""A Gaussian model itself as a graph, with its noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.architectures.kalman.filter import Linear, cropped
from flowgraph.architectures.wiring import out
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.wire import Wire
from flowgraph.nodes import Delay, Gain, Noise
from flowgraph.systems.gaussian import GaussianModel, factored


def plant(model: GaussianModel, *, seed: int | None = None) -> Graph:
    """The model itself, with seeded noise. Input ``u`` if it has one. Outputs ``x`` and ``y``."""
    parts = factored(model)
    if parts.is_diffuse:
        raise DataError("P0 is diffuse, so no first state can be drawn. Give a finite P0, or 0.")
    generator = np.random.default_rng(None if seed is None else whole("seed", seed))
    graph = Graph("plant")

    def noise(root: Any, size: int, name: str) -> Wire:
        white = Noise(shape=size, seed=int(generator.integers(2**63)), complex=parts.is_complex)
        return out(graph, Gain(root), out(graph, white, name=name))

    real, imaginary = generator.standard_normal((2, parts.n))
    first = (real + 1j * imaginary) / np.sqrt(2) if parts.is_complex else real
    system = Linear(graph, parts)
    x = graph.add(Delay(parts.x0 + parts.root @ first), name="x")
    graph.connect(system.advance(graph, x.out)[0] + noise(parts.noise, parts.p, "w"), x.inp)
    y = system.observe(graph, x.out)[0] + noise(parts.sensor_noise, parts.m, "v")
    graph.output("x", cropped(graph, parts, x.out, "n"))
    graph.output("y", cropped(graph, parts, y, "m"))
    return graph
