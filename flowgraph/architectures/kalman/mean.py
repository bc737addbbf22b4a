"""The path of the mean: the inverse of the outer factor, as in the book's figure 11.4."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from flowgraph.architectures.kalman.gaps import solve
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.architectures.kalman.statistics import check_finite
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Gain
from flowgraph.systems.factored import Factored
from flowgraph.systems.gaussian import input_matrices
from flowgraph.systems.matrices import Matrices


def inverse_outer(model: Factored) -> Graph:
    """``e = Do^-1 (y - C x - D u)`` and ``x' = A x + B u + Bo e``."""
    g = Graph("inverse outer")
    y, A, C, Do, Bf, Bo = inputs(g, "y", "A", "C", "Do", "Bf", "Bo")
    u = known_input(g, model)

    x = g.state(model.x0, name="x")
    Cx = driven(C @ x, model.D, u, "D")
    innovation = y - Cx
    e = solve(Do, innovation, name="Do⁻¹").named("e")
    x.next = following = driven(A @ x, model.B, u, "B") + Bo @ e
    xf = filtered(x, Bf, e)

    outputs(g, x=x, xf=xf, Cx=Cx, innovation=innovation, e=e)
    g.geometry.explain("measurement update", xf)
    g.geometry.explain("time update", following)
    return g


class Dynamics(Protocol):
    """How a state gives an output and the next state, each with its matrix of derivatives."""

    def observe(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]: ...

    def advance(self, graph: Graph, x: Wire) -> tuple[Wire, Wire]: ...

    def compare(self, y: Wire, expected: Wire) -> Wire:
        """The innovation. Between angles, it is not the plain difference."""


DynamicsIn: TypeAlias = Callable[[Graph, Factored], Dynamics]
"""Sets up `Dynamics` in a graph, which gets the inputs that they need."""


def linearized_inverse_outer(model: Factored, dynamics: DynamicsIn) -> Graph:
    """``e = Do^-1 (y - h(x))`` and ``x' = f(x + Bf e)``. The derivatives are ``C`` and ``A``."""
    g = Graph("inverse outer")
    y, Do, Bf = inputs(g, "y", "Do", "Bf")
    system = dynamics(g, model)

    x = g.state(model.x0, name="x")
    Cx, C = system.observe(g, x)
    innovation = system.compare(y, Cx)
    e = solve(Do, innovation, name="Do⁻¹").named("e")
    xf = filtered(x, Bf, e)
    following, A = system.advance(g, xf)
    x.next = following

    outputs(g, x=x, xf=xf, Cx=Cx, innovation=innovation, e=e, A=A, C=C)
    g.geometry.explain("measurement update", xf, C)
    g.geometry.explain("time update", following, A)
    return g


@node
def filtered(x: Token, Bf: Token, e: Token) -> Token:
    """``x + Bf e``, unless it has overflowed."""
    return check_finite(x + Bf @ e)


def known_input(graph: Graph, model: Factored) -> Wire | None:
    """The input ``u``, if the model has one."""
    return None if input_matrices(model.model) is None else graph.input("u")


def driven(value: Wire, matrix: Matrices | None, u: Wire | None, name: str) -> Wire:
    """``value + matrix @ u``, for a model that has this matrix."""
    return value if matrix is None or u is None else value + Gain(matrix)(u, name=name)
