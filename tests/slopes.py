"""Gradients against central differences of high order, which the token engine works out."""

import warnings

import numpy as np
from support import normal

import flowgraph as fg
from flowgraph.model.paths import parameters_of

STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
"""Of the sixth order."""


def difference(function, step):
    """The derivative at zero."""
    return sum(c * (function(k * step) - function(-k * step)) for k, c in STENCIL.items()) / step


def check_gradient(graph, inputs=None, *, step=1e-4, tolerance=1e-8, **options):
    """Compare the value, and the slope along a random direction of each parameter."""
    values, rng = parameters_of(graph), np.random.default_rng(1)

    def total(**changed):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "input is left over")
            found = fg.run(graph, inputs, engine="tokens", parameters=changed, **options)["loss"]
        return sum(np.sum(token) for token in found)

    value, slopes = fg.gradient(graph, inputs, **options)
    np.testing.assert_allclose(value, total(), rtol=1e-11, atol=1e-12)
    assert list(slopes) == list(values)
    for name, start in values.items():
        assert (slopes[name].shape, slopes[name].dtype) == (start.shape, start.dtype)
        way = normal(rng, start.shape, np.iscomplexobj(start))
        expected = difference(lambda h, n=name, d=way: total(**{n: values[n] + h * d}), step)
        found = np.vdot(slopes[name], way).real
        assert abs(found - expected) <= tolerance * (1 + abs(expected) + abs(value)), name
    return slopes
