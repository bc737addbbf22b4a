"""Kalman filters: an outer-inner array that feeds the inverse of its outer factor."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from flowgraph.architectures.kalman import guards
from flowgraph.architectures.kalman.arrays import outer_inner_array
from flowgraph.architectures.wiring import out, solve_echelon
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.parts import ports_of
from flowgraph.model.stages import Settings
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay, Gain, Slice
from flowgraph.systems.gaussian import Factored, GaussianModel, factored, input_matrices, more_rows
from flowgraph.systems.matrices import each_stage, is_ragged, padded, uniform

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


class Dynamics(Protocol):
    """How a state gives an output and the next state, each with its matrix of derivatives."""

    def observe(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]: ...

    def advance(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]: ...


class Linear:
    def __init__(self, graph: Graph, model: Factored) -> None:
        self.model = model
        self.u = None if input_matrices(model.model) is None else graph.input("u")

    def observe(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        return self._affine(graph, x, "C", "D")

    def advance(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]:
        return self._affine(graph, x, "A", "B")

    def _affine(self, graph: Graph, x: Wire, on_state: str, on_input: str) -> tuple[Wire, Wire]:
        matrix = out(graph, Constant(getattr(self.model, on_state)), name=on_state)
        value, driven = matrix @ x, getattr(self.model, on_input)
        if driven is not None and self.u is not None:
            value = value + out(graph, Gain(driven), self.u, name=on_input)
        return value, matrix


def kalman(model: GaussianModel, *, level: str = "block") -> Graph:
    """The Kalman filter of a model. Input ``y``, and ``u`` if the model has ``B`` or ``D``.

    The outputs are the fields of `Estimate`, with each sample's term of the ``loglikelihood``.
    NaN in ``y`` marks what is missing.
    """
    return filter_graph(factored(model), level)


def filter_graph(
    model: Factored,
    level: str,
    *,
    smoothing: bool = False,
    dynamics: Callable[[Graph, Factored], Dynamics] = Linear,
) -> Graph:
    """The filter. For ``smoothing``, it also has the inputs of `smoothing_array` as outputs."""
    graph = Graph("kalman")
    inner = _inverse_outer(model, smoothing, dynamics)
    signals = [name for name in inner.inputs if name not in _blocks(model)]
    wires = {name: graph.input(name) for name in signals}
    parts = [
        graph.add(each)
        for each in (outer_inner_array(model, level, smoothing), inner, _statistics(model))
    ]
    # The three parts meet by the names of their ports.
    wires |= {name: part[name] for part in parts for name in ports_of(part)[1]}
    for part in parts:
        for name in ports_of(part)[0]:
            graph.connect(wires[name], part[name])
    for name, axes in OUTPUTS.items():
        graph.output(name, cropped(graph, model, wires["x" if name == "predicted" else name], axes))
    for name in ("x", "shift", "M", "F", "H", "N", "J")[
        : (7 if model.is_diffuse else 5) * smoothing
    ]:
        graph.output(name, wires[name])
    return graph


def _blocks(model: Factored) -> tuple[str, ...]:
    """The blocks of the outer factor."""
    return ("Do", "Bf", "L", "Bd")[: 4 if model.is_diffuse else 2]


def _inverse_outer(
    model: Factored, smoothing: bool, dynamics: Callable[[Graph, Factored], Dynamics]
) -> Graph:
    """The path of the mean: ``e = Do^-1 (y - C x - D u)`` and ``x' = A (x + Bf e) + B u``."""
    graph = Graph("inverse outer")
    y = graph.add(guards.Observation(model.m, _sizes(model, "m", lambda m: m)), graph.input("y"))
    system = dynamics(graph, model)
    x = graph.add(Delay(model.x0), name="x")
    expected, C = system.observe(graph, x.out)
    innovations = y.values - expected
    known = out(graph, guards.masked, innovations, y.seen)
    update = graph.add(_update(model.is_diffuse), known, *map(graph.input, _blocks(model)))
    filtered = out(
        graph, guards.finite, x.out + (update.step[: model.n] if smoothing else update.step)
    )
    following, A = system.advance(graph, filtered)
    graph.connect(following, x.inp)
    outputs = {"x": x.out, "filtered": filtered, "expected": expected, "innovations": innovations}
    outputs |= {"A": A, "C": C, "seen": y.seen, "e": update.e}
    if model.has_exact_outputs:
        outputs |= {"values": y.values, "rest": update.rest}
    if smoothing:
        outputs["shift"] = update.step[model.n :]
    for name, wire in outputs.items():
        graph.output(name, wire)
    return graph


def _statistics(model: Factored) -> Graph:
    """What a user reads off the filter, and the filter itself does not need."""
    graph = Graph("statistics")
    given = functools.cache(graph.input)
    for name, root, unknown in (
        ("predicted", "M", "N"),
        ("filtered", "Mf", "Nf"),
        ("innovation", "spread", "CN"),
    ):
        covariance = out(graph, guards.covariance, given(root))
        if model.is_diffuse:
            covariance = out(graph, guards.with_infinity, covariance, given(unknown))
        graph.output(f"{name}_cov", covariance)
    identity = out(graph, guards.diagonal, given("seen"))
    gain = graph.add(_update(model.is_diffuse), identity, *map(given, _blocks(model))).step[
        : model.n
    ]
    graph.output("filter_gain", gain)
    graph.output("predictor_gain", given("A") @ gain)
    e = given("e")
    density = out(graph, guards.log_density, given("Do"), e)
    if model.is_diffuse:
        once = out(graph, Delay(model.values["units"]), out(graph, Constant(0.0)), name="units")
        density = density + out(graph, guards.log_density, given("L"), 0.0 * e) + once
        density = density + out(graph, guards.log_volume, given("change"), e)
    if model.has_exact_outputs:
        left_over = out(graph, guards.unexplained, given("rest"), given("Do"), e)
        density = density + out(
            graph, guards.impossibility, left_over, *map(given, ("values", "C", "x"))
        )
    graph.output("loglikelihood", density)
    return graph


def _update(is_diffuse: bool) -> Graph:
    """``e = Do^-1 innovation`` and the ``step`` ``Bf e``, after what the diffuse part explains."""
    graph = Graph("update")
    rest, Do, Bf = (graph.input(name) for name in ("innovation", "Do", "Bf"))
    if is_diffuse:
        L, Bd = graph.input("L"), graph.input("Bd")
        d = solve_echelon(graph, L, rest, name="L⁻¹")
        rest = out(graph, guards.unexplained, rest, L, d)
    e = solve_echelon(graph, Do, rest, name="Do⁻¹")
    graph.output("step", Bf @ e + Bd @ d if is_diffuse else Bf @ e)
    graph.output("e", e)
    graph.output("rest", rest)
    return graph


def _sizes(model: Factored, axes: str, setting: Callable[..., Any]) -> Any:
    """A setting made from the true sizes of some axes: by stage, if they change."""
    where = {"n": ("C", 2), "m": ("C", 1), "N": ("A", 1)}
    matrices = [uniform(getattr(model.model, where[axis][0])) for axis in axes]
    sizes = each_stage(
        lambda *runs: np.tile(
            [r.shape[where[a][1]] for r, a in zip(runs, axes, strict=True)], (len(runs[0]), 1)
        ),
        *matrices,
    )
    if not any(map(is_ragged, matrices)):
        return setting(*np.asarray(sizes).tolist())
    return Settings((setting(*row), 1) for row in np.asarray(sizes).tolist())


def cropped(graph: Graph, model: Factored, wire: Wire, axes: str) -> Wire:
    """Take off the zeros with which a model of changing or zero dimensions was padded."""
    if not axes:
        return wire
    index = _sizes(model, axes, lambda *sizes: tuple(map(slice, sizes)))
    if isinstance(index, Settings):
        return out(graph, Slice(stages=index), wire)
    return (
        wire
        if index == tuple(slice(model.m if a == "m" else model.n) for a in axes)
        else wire[index]
    )


def fixed_lag_smoother(model: GaussianModel, lag: int, *, level: str = "block") -> Graph:
    """A filter whose state holds the last ``lag`` states too. Inputs as for `kalman`.

    At sample k, ``smoothed`` and ``smoothed_cov`` describe ``x[k - lag]``, given ``y[0..k]``. They
    are zero while k is below ``lag``.
    """
    base = factored(model)
    n, size = base.n, base.n * (whole("lag", lag) + 1)
    if is_ragged(model.A):
        raise DataError("the state changes its size. Pad it with zeros, or use fg.kalman_smoother.")
    shift = np.eye(size, k=-n)

    longer = GaussianModel(
        A=each_stage(lambda run: run + shift, padded(base.A, size, size)),
        B=more_rows(model.B, size),
        C=each_stage(lambda run: np.pad(run, [(0, 0), (0, 0), (0, size - run.shape[2])]), model.C),
        D=model.D,
        G=more_rows(base.noise, size),
        Q=1.0,
        R=model.R,
        x0=np.pad(model.x0, (0, size - len(model.x0))),
        P0=padded(model.P0, size, size),
    )
    inner, graph = kalman(longer, level=level), Graph("fixed_lag_smoother")
    placed = graph.add(inner, *map(graph.input, inner.inputs))
    graph.output("smoothed", placed.filtered[-n:])
    graph.output("smoothed_cov", placed.filtered_cov[-n:, -n:])
    return graph


def fixed_gain_filter(model: GaussianModel, gain: Any) -> Graph:
    """A filter that only moves its mean. Outputs ``predicted``, ``filtered`` and ``innovations``."""
    parts, graph = factored(model), Graph("steady_kalman")
    y = graph.add(guards.Observation(parts.m, parts.m), graph.input("y"))
    system = Linear(graph, parts)
    x = graph.add(Delay(parts.x0), name="x")
    innovations = y.values - system.observe(graph, x.out)[0]
    filtered = x.out + out(
        graph, Gain(gain), out(graph, guards.masked, innovations, y.seen), name="K"
    )
    graph.connect(system.advance(graph, filtered)[0], x.inp)
    for name, wire in (("predicted", x.out), ("filtered", filtered), ("innovations", innovations)):
        graph.output(name, wire)
    return graph
