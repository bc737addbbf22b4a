"""Optimal control: the sweep that finds the law, the law itself, an observer, and the modes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.chains import folded
from flowgraph.architectures.sweeps import Stagewise, backward_sweep
from flowgraph.architectures.wiring import out, solve_echelon
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.nodes import Constant, Delay, Gain, Sum
from flowgraph.systems.matrices import Matrices, runs_of
from flowgraph.systems.state_space import StateSpace


def riccati_sweep(cost: StateSpace, level: str) -> Graph:
    """The inner-outer sweep of a system whose output is the root of a cost.

    The outputs, last stage first, are ``Y``, the root of the cost to go, and ``gain``, ``Do^-1 Co``.
    Every input must add something to the others, since no rank is decided.
    """
    graph = Graph("lq_control")
    T = Stagewise.of(cost, level, "lq_control").last_first()
    array = graph.add(backward_sweep(T, 0.0, ("Y", "Co", "Do")))
    graph.output("Y", array.Y)
    graph.output("gain", solve_echelon(graph, array.Do, array.Co, name="Do⁻¹"))
    return graph


def controller(gains: Matrices, offsets: Matrices) -> Graph:
    """``u = offset - gain @ x``."""
    graph = Graph("controller")
    feedback = out(graph, Gain(gains), graph.input("x"), name="K")
    is_plain = not any(run.any() for run in runs_of(offsets))
    graph.output(
        "u", -feedback if is_plain else out(graph, Constant(offsets), name="offset") - feedback
    )
    return graph


class Course(NamedTuple):
    """A plant and its law, constant or by step. The last two matrices act on ``[1; x]``."""

    A: Matrices
    B: Matrices
    drift: Matrices
    """A column."""
    gain: Matrices
    slope: Matrices
    """``2 Y' Y`` without its first row: it gives the gradient of the cost to go."""


def optimal_course(course: Course, x0: Array) -> Graph:
    """The closed loop from ``x0``. The outputs ``x``, ``u`` and ``costate`` are columns."""
    g = Graph("trajectory")
    x = g.state(x0[:, None], name="x")
    extended = np.vstack([np.ones((1, 1)), x])
    u = -Gain(course.gain)(extended, name="K")
    drift = g.add(Constant(course.drift), name="drift").out
    x.next = Gain(course.A)(x, name="A") + Gain(course.B)(u, name="B") + drift
    costate = Gain(course.slope)(extended, name="2 Y' Y")  # equation (12.35)
    for name, wire in {"x": x, "u": u, "costate": costate}.items():
        g.output(name, wire)
    return g


def sliding_window(taps: Mapping[str, Array]) -> Graph:
    """An FIR filter from some inputs to two states: ``oldest`` and ``x``.

    The taps of each input have the shape (2, states, samples, entries), oldest sample first.
    """
    g = Graph("sliding_observer")
    windows, weights = [], []
    for name, each in taps.items():
        _, n, samples, entries = each.shape
        past = g.state(np.zeros((samples - 1) * entries), name=f"past {name}")
        window = np.hstack([past, g.input(name)])
        past.next = window[entries:]
        windows.append(window)
        weights.append(each.reshape(2, n, samples * entries))
    both = np.hstack(windows) if len(windows) > 1 else windows[0]
    for name, matrix in zip(("oldest", "x"), np.dstack(weights), strict=True):
        g.output(name, Gain(matrix)(both, name=f"taps of {name}"))
    return g


def parallel_modes(modes: list[tuple[Array, Array, Array]], D: Array, memory: type[Delay]) -> Graph:
    """Small systems side by side, and a feed-through. Input ``u``, output ``y``."""
    graph = Graph("modal_form")
    u = graph.input("u")
    terms = [
        graph.add(
            folded(StateSpace(*mode, 0 * D), np.zeros(len(mode[0])), memory), u, name=f"mode{k}"
        ).y
        for k, mode in enumerate(modes)
    ]
    if D.any() or not terms:
        terms.append(out(graph, Gain(D), u, name="D"))
    graph.output("y", out(graph, Sum(len(terms)), *terms))
    return graph
