"""Optimal control: the sweep that finds the law, the law itself, and a system's modes."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.chains import folded
from flowgraph.architectures.sweeps import sweep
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
    array = graph.add(sweep(cost, level, 0.0, outputs=("Y", "Co", "Do")))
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
