"""Kalman filters: an outer-inner array that feeds the inverse of its outer factor."""

from __future__ import annotations

from collections.abc import Sequence

from flowgraph.architectures.kalman.arrays import Roots, outer_inner_array
from flowgraph.architectures.kalman.diffuse import diffuse_start
from flowgraph.architectures.kalman.diffuse_statistics import diffuse_statistics
from flowgraph.architectures.kalman.exact import exact_sensors, modest_prior
from flowgraph.architectures.kalman.gaps import Observation, masked
from flowgraph.architectures.kalman.mean import (
    DynamicsIn,
    driven,
    inverse_outer,
    known_input,
    linearized_inverse_outer,
)
from flowgraph.architectures.kalman.padding import cropped, true_sizes
from flowgraph.architectures.kalman.ports import outputs, wire_in
from flowgraph.architectures.kalman.statistics import statistics
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Gain
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel

OUTPUTS = {
    "predicted": "n",
    "predicted_cov": "nn",
    "filtered": "n",
    "filtered_cov": "nn",
    "expected": "m",
    "innovations": "m",
    "innovation_cov": "mm",
    "filter_gain": "nm",
    "predictor_gain": "Nm",
    "loglikelihood": "",
}
"""The outputs of a filter, with their axes: the state, the next state, or the observation."""

_MEANS = {"predicted": "x", "filtered": "xf", "expected": "Cx", "innovations": "innovation"}
"""The outputs that are wires of the mean's path, unless a diffuse start adds to them."""

_PLACES = {
    "y": (0.5, 1.5),
    "observation": (0.5, 1),
    "outer-inner": (1, 0),
    "inverse outer": (1, 1),
    "statistics": (2, 0),
}
"""In the diagram of a plain filter, the array stands above the path of the mean that it steers."""


def kalman(model: GaussianModel, *, level: str = "block") -> Graph:
    """The square-root Kalman filter of a model, as a graph.

    It has three parts. The ``outer-inner`` array carries a root ``M`` of the covariance, the
    ``inverse outer`` factor carries the mean, and ``statistics`` are read off both. A singular
    ``R`` adds the part ``exact sensors``, and with a huge ``P0`` also ``modest prior``. A diffuse
    ``P0`` adds the part ``diffuse start``.

    Parameters
    ----------
    model : GaussianModel
        Any model.
    level : {"block", "rotor"}
        Whether each factorization is one node, or an array of rotors.

    Returns
    -------
    Graph
        Input ``y``, in which NaN marks what is missing, and ``u`` if the model has ``B`` or ``D``.
        The outputs are the fields of `Estimate`, with each sample's term of the ``loglikelihood``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    >>> stream = fg.Stream(fg.architectures.kalman(model))
    >>> stream.feed({"y": [1, 2]})["filtered"][:, 0]
    array([0.5, 1.4])
    """
    return filter_graph(factored(model), level)


def filter_graph(
    model: Factored,
    level: str,
    *,
    dynamics: DynamicsIn | None = None,
    more: Sequence[str] = (),
    roots: Roots = "book",
) -> Graph:
    """The filter of a linear model or, with ``dynamics``, the extended filter.

    Those of the wires named in ``more`` that its parts have are further outputs.
    """
    g = Graph("kalman")
    wires = add_filter(g, model, level, dynamics=dynamics, roots=roots)
    outputs(g, **{name: wires[name] for name in more if name in wires})
    return g


def add_filter(
    g: Graph,
    model: Factored,
    level: str,
    *,
    smoothing: bool = False,
    dynamics: DynamicsIn | None = None,
    roots: Roots = "book",
) -> dict[str, Wire]:
    """Give a graph the parts, inputs and `OUTPUTS` of a filter. Return the wires between the parts."""
    y, seen = Observation(model.m, true_sizes(model, "m", int))(g.input("y"))
    given = {"y": y, "seen": seen}
    parts = [outer_inner_array(model, level, smoothing=smoothing, roots=roots)]
    if dynamics is None:
        given["A"] = g.add(Constant(model.A), name="A").out
        given["C"] = g.add(Constant(model.C), name="C").out
        parts.append(inverse_outer(model))
    else:
        parts.append(linearized_inverse_outer(model, dynamics))
    if model.has_exact_outputs:
        parts.append(exact_sensors(model, level))
        if model.has_vague_prior:
            parts.append(modest_prior(model, level))
    if model.is_diffuse:
        parts += [diffuse_start(model, level), diffuse_statistics()]
    else:
        parts.append(statistics())

    wires = wire_in(g, parts, given)
    if not (model.is_diffuse or model.has_exact_outputs or smoothing):
        for part, (column, row) in _PLACES.items():
            g.place(part, column, row)
    if not model.is_diffuse:
        wires |= {name: wires[letters] for name, letters in _MEANS.items()}
    if model.has_exact_outputs:
        wires["loglikelihood"] += wires["impossible"]
    for name, axes in OUTPUTS.items():
        g.output(name, cropped(model, wires[name], axes))
    return wires


def fixed_gain_filter(model: GaussianModel, gain: Array) -> Graph:
    """A filter that only moves its mean. Outputs ``predicted``, ``filtered`` and ``innovations``."""
    parts, g = factored(model), Graph("steady_kalman")
    A, C, K = Gain(parts.A), Gain(parts.C), Gain(gain)
    y, seen = Observation(parts.m, parts.m)(g.input("y"))
    u = known_input(g, parts)

    x = g.state(parts.x0, name="x")
    innovation = y - driven(C(x, name="C"), parts.D, u, "D")
    xf = x + K(masked(innovation, seen), name="K")
    x.next = driven(A(xf, name="A"), parts.B, u, "B")

    outputs(g, predicted=x, filtered=xf, innovations=innovation)
    return g
