"""A realization as a graph: folded into one stage, unrolled into a chain, or inverted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from flowgraph.architectures.wiring import solve_echelon
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay, Gain
from flowgraph.systems.connections import inverses
from flowgraph.systems.matrices import runs_of
from flowgraph.systems.state_space import StateSpace


def state_space(A: Any, B: Any, C: Any, D: Any, *, x0: Any = None) -> Graph:
    """``x[k+1] = A x + B u`` and ``y = C x + D u``, from ``x0`` or zero. Input ``u``, output ``y``.

    Each matrix is constant, or a sequence with one entry a stage.
    """
    system = StateSpace(A, B, C, D)
    states = first_state(system)
    start = np.zeros(states) if x0 is None else np.atleast_1d(as_token(x0, "x0"))
    if len(start) != states:
        raise DataError(
            f"x0 has shape {start.shape}. Give it shape ({states},), one entry a state."
        )
    return folded(system, start)


def first_state(system: StateSpace) -> int:
    """The size of the state that enters a causal system."""
    if system.stages == 0:
        return 0
    return int((system.A if system.stages is None else system.A[0]).shape[1])


def folded(system: StateSpace, start: Token, memory: type[Delay] = Delay) -> Graph:
    """One stage with a delay."""
    graph = Graph("state_space")
    x = graph.add(memory(start), name="x")
    following, y = _stage(graph, system._matrices, x.out, graph.input("u"))
    graph.connect(following, x.inp)
    graph.output("y", y)
    return graph


def _stage(graph: Graph, matrices: Iterable[Any], x: Wire, u: Wire) -> tuple[Wire, Wire]:
    """A zero D gets no gain, so that the stage can stand in a loop."""
    A, B, C, D = matrices
    Ax, Bu, Cx = (
        graph.add(Gain(m), w, name=n).out for n, m, w in (("A", A, x), ("B", B, u), ("C", C, x))
    )
    if not any(run.any() for run in runs_of(D)):
        return Ax + Bu, Cx
    return Ax + Bu, Cx + graph.add(Gain(D), u, name="D").out


def unrolled(*parts: StateSpace) -> Graph:
    """A chain of stages for each part (fig. 5.2). Inputs ``u0, u1, ...``; outputs ``y0, ...``."""
    graph = Graph("unrolled")
    count = parts[0].stages or 0
    inputs = [graph.input(f"u{k}") for k in range(count)]
    outputs: list[Any] = [None] * count
    for part in parts:
        title = "stage" if part.causal else "back"
        x = graph.add(Constant(np.zeros(first_state(part._forward()))), name=f"{title} start").out
        for k in range(count)[:: 1 if part.causal else -1]:
            stage = Graph("stage")
            wires = _stage(
                stage, (m[k] for m in part._matrices), stage.input("x"), stage.input("u")
            )
            for name, wire in zip(("next", "y"), wires, strict=True):
                stage.output(name, wire)
            placed = graph.add(stage, x, inputs[k], name=f"{title} {k}")
            x, outputs[k] = placed.next, placed.y if outputs[k] is None else outputs[k] + placed.y
    for k, wire in enumerate(outputs):
        graph.output(f"y{k}", wire)
    return graph


def reversed_arrow(system: StateSpace, start: Token, *, echelon: str | None = None) -> Graph:
    """``u = D^-1 (y - C x)`` and ``x' = A x + B u`` (fig. 5.4). Input ``y``, output ``u``.

    Where each D is a ``"lower"`` or ``"upper"`` echelon form, it is solved by substitution, and an
    unknown without a pivot is zero.
    """
    graph = Graph("inverse")
    x = graph.add(Delay(start), name="x")
    rest = graph.input("y") - graph.add(Gain(system.C), x.out, name="C").out
    if echelon is None:
        inverse = inverses(system.D, "D", "Arrow reversal needs a regular feed-through.")
        u = graph.add(Gain(inverse), rest, name="D⁻¹").out
    else:
        D = graph.add(Constant(system.D), name="D").out
        u = solve_echelon(graph, D, rest, lower=echelon == "lower", name="D⁻¹")
    Ax, Bu = (
        graph.add(Gain(getattr(system, n)), w, name=n).out for n, w in (("A", x.out), ("B", u))
    )
    graph.connect(Ax + Bu, x.inp)
    graph.output("u", u)
    return graph
