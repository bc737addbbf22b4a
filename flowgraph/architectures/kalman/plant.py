"""A Gaussian model itself as a graph, with its noise."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.mean import driven, known_input
from flowgraph.architectures.kalman.padding import cropped
from flowgraph.architectures.kalman.ports import outputs
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.wire import Wire
from flowgraph.nodes import Gain, Noise
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import GaussianModel


def plant(model: GaussianModel, *, seed: int | None = None) -> Graph:
    """The model itself: ``x' = A x + B u + G w`` and ``y = C x + D u + v``, with random noise.

    Parameters
    ----------
    model : GaussianModel
        A model with a finite ``P0``, from which the first state is drawn.
    seed : int, optional
        The same seed gives the same first state and the same noise.

    Returns
    -------
    Graph
        Input ``u`` if the model has ``B`` or ``D``. Outputs ``x`` and ``y``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=0.5, C=1, Q=0, R=1, P0=0, x0=8)
    >>> fg.run(fg.architectures.plant(model, seed=1), steps=3)["x"][:, 0]
    array([8., 4., 2.])
    """
    parts = factored(model)
    if parts.is_diffuse:
        raise DataError("P0 is diffuse, so no first state can be drawn. Give a finite P0, or 0.")
    generator = np.random.default_rng(None if seed is None else whole("seed", seed))
    real, imaginary = generator.standard_normal((2, parts.n))
    first = (real + 1j * imaginary) / np.sqrt(2) if parts.is_complex else real
    g = Graph("plant")

    def white(size: int, name: str) -> Wire:
        noise = Noise(shape=size, seed=int(generator.integers(2**63)), complex=parts.is_complex)
        wire: Wire = g.add(noise, name=name).out
        return wire

    w = Gain(parts.noise)(white(parts.p, "w"), name="G√Q")
    v = Gain(parts.sensor_noise)(white(parts.m, "v"), name="√R")
    u = known_input(g, parts)

    x = g.state(parts.x0 + parts.root @ first, name="x")
    x.next = driven(Gain(parts.A)(x, name="A"), parts.B, u, "B") + w
    y = driven(Gain(parts.C)(x, name="C"), parts.D, u, "D") + v

    outputs(g, x=cropped(parts, x, "n"), y=cropped(parts, y, "m"))
    return g
