"""Linear filters of Gain, Sum and Delay nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import as_token
from flowgraph.nodes import Delay, Gain
from flowgraph.systems.state_space import StateSpace


def state_space(A: Any, B: Any, C: Any, D: Any, *, x0: Any = None) -> Graph:
    """``x[k+1] = A x + B u`` and ``y = C x + D u``, from ``x0`` or zero. Input ``u``, output ``y``.

    Each matrix is constant, or a sequence with one entry a stage.
    """
    system = StateSpace(A, B, C, D)
    states = system.state_dims[0]
    start = np.zeros(states) if x0 is None else np.atleast_1d(as_token(x0, "x0"))
    if len(start) != states:
        raise DataError(
            f"x0 has shape {start.shape}. Give it shape ({states},), one entry a state."
        )
    graph = Graph("state_space")
    u = graph.input("u")
    x = graph.add(Delay(start), name="x")
    Ax, Bu, Cx, Du = (
        graph.add(Gain(getattr(system, name)), wire, name=name).out
        for name, wire in zip("ABCD", (x.out, u, x.out, u), strict=True)
    )
    graph.connect(Ax + Bu, x.inp)
    graph.output("y", Cx + Du)
    return graph


def sos_cascade(sos: Any) -> Graph:
    """Second-order sections in transposed direct form II. Input ``u``, output ``y``: scalars.

    ``sos`` has scipy's layout: a row ``b0, b1, b2, a0, a1, a2`` for each section.
    """
    sections = np.atleast_2d(as_token(sos, "sos"))
    if sections.ndim != 2 or sections.shape[1] != 6:
        raise DataError(
            f"sos has shape {np.shape(sos)}. Give shape (sections, 6), as scipy.signal does "
            "with output='sos'."
        )
    graph = Graph("sos_cascade")
    signal = graph.input("u")
    for k, row in enumerate(sections):
        if not np.isfinite(row).all() or row[3] == 0:
            raise DataError(f"sos[{k}] is {row}. Give finite coefficients, and a0 other than 0.")
        signal = graph.add(_section(*(row / row[3])), signal, name=f"section{k}").y
    graph.output("y", signal)
    return graph


def _section(b0: Any, b1: Any, b2: Any, _: Any, a1: Any, a2: Any) -> Graph:
    graph = Graph("section")
    u = graph.input("u")
    z1, z2 = graph.add(Delay(), name="z1"), graph.add(Delay(), name="z2")
    y = b0 * u + z1.out
    graph.connect(b1 * u + z2.out - a1 * y, z1.inp)
    graph.connect(b2 * u - a2 * y, z2.inp)
    graph.output("y", y)
    return graph
