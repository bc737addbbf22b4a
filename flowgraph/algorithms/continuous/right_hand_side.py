"""The slope of a diagram and its Jacobian as Python functions, which run compiled graphs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.algorithms.continuous.inputs import Drives
from flowgraph.architectures.continuous.diagram import Diagram, initial_of, limits_of
from flowgraph.architectures.continuous.equations import Equations
from flowgraph.model.errors import DataError, GraphError, ShapeError, counted, listing
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor
from flowgraph.model.node import Function, Node, numbered, uses
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.sensitivity import differentiate_period
from flowgraph.scheduler.stream import Stream
from flowgraph.scheduler.tokens.machine import Machine, machine_of


def equations_of(
    diagram: Diagram, parameters: Mapping[str, Token], drives: Drives, times: Array
) -> Equations:
    """A diagram's equations, in which each state that is fed complex numbers is complex."""
    found = {x for x in diagram.integrators if np.iscomplexobj(initial_of(x))}
    while True:
        equations = Equations(diagram, parameters, found)
        if not diagram.integrators:
            return equations
        stream = Stream(equations.graph(equations.fed), engine="tokens")
        try:
            values = stream.push(x=equations.start, **drives.at(times[0], 0)).values()
        except ShapeError as error:
            if not drives.vectors:
                raise
            raise ShapeError(
                f"{error} The input {listing(drives.vectors)} was taken for a constant array. As "
                f"samples, it needs {counted(len(times), 'value')} along axis 0, one for each time."
            ) from error
        fed = zip(equations.feeds().values(), values, strict=True)
        fresh = {x for x, value in fed if np.iscomplexobj(value)} - found
        if not fresh:
            return equations
        for x in filter(limits_of, fresh):
            raise DataError(f"{x} has limits, but is fed complex numbers. Feed it their .real.")
        found = found | fresh


class _Jacobian(Node):
    """The derivative of the slope by ``x``. The further ports have the inputs and parameters."""

    def __init__(self, equations: Equations) -> None:
        held = [*equations.diagram.inputs, *equations.parameters]
        self.held = numbered("held", len(held))
        g = Graph(equations.diagram.graph.name)
        # As parameters they are constants to the derivative, and yet not part of the compiled code.
        given = {pin: g.parameter(name, 0.0) for pin, name in zip(held, self.held, strict=True)}
        g.output("slope", equations.slope(g, given | equations.unpacked(g.input("x")))["slope"])
        self.template = machine_of(g)

    def functions(self) -> Mapping[str, Function]:
        return {"differentiate": Function(self._at, uses(["x", *self.held]), uses("out"))}

    def _at(self, x: Token, *held: Token) -> Token:
        machine = Machine(self.template.netlist, self.template.pacing)
        machine.set_parameters(dict(zip(self.held, held, strict=True)))
        return differentiate_period(machine, {"x": [x]}, linear=False).D


class RightHandSide:
    """``dx/dt`` at a time, while the inputs hold their sample ``k``."""

    def __init__(self, equations: Equations, drives: Drives, engine: str) -> None:
        self._equations, self._drives = equations, drives
        self._graph = equations.graph(equations.slope)
        self._slope = Stream(self._graph, engine=engine)
        g = Graph(self._graph.name)
        g.output("jacobian", _Jacobian(equations)(g.input("x"), *equations.held(g).values()))
        self._jacobian = Stream(g, engine="tokens" if engine == "tokens" else "auto")

    def slope(self, time: float, x: Array, k: int) -> Array:
        slope = self._slope.push(x=x, **self._drives.at(time, k))["slope"]
        if slope.dtype.kind == "c":
            raise DataError(
                f"a derivative turns complex at time {time:g}. Give its integrator a complex "
                "initial value, such as 0j."
            )
        return np.asarray(slope)

    def jacobian(self, time: float, x: Array, k: int) -> Array:
        """It only steers Newton's method, so an infinite entry, as of a root at 0, is left out."""
        found = self._jacobian.push(x=x, **self._drives.at(time, k))["jacobian"]
        return np.where(np.isfinite(found), found, 0.0)

    def has_jacobian(self, time: float) -> bool:
        """Whether every node can be differentiated."""
        try:
            self.jacobian(time, self._equations.start, 0)
        except (DataError, GraphError):
            return False
        return True

    def engine(self, time: float) -> tuple[str, str]:
        """The engine that computes the slope by now, and why."""
        inputs = {"x": self._equations.start[None], **self._drives.over(np.array([time]), 0)}
        result = self._slope.feed(inputs)
        return result.engine, result.reason

    def culprit(self, time: float, x: Array, k: int) -> str:
        """In words, where an infinity or a NaN comes from."""
        if (name := self._drives.first_not_finite(time, k)) is not None:
            return f"the input {name!r} is infinite or NaN"
        if not np.isfinite(x).all():
            return f"the integrator {self.holder(~np.isfinite(x))} is infinite or NaN"
        fed = f"the derivative of {self.holder(~np.isfinite(self.slope(time, x, k)))}"
        machine = machine_of(self._graph)
        samples = {"x": as_token(x), **self._drives.at(time, k)}
        machine.feed({port: [sample] for port, sample in samples.items()})
        own = {actor.name for actor in self._equations.diagram.netlist.actors}
        while machine.agenda.cells:
            actor = machine.agenda.cells[0].actor
            _, results = machine.fire()
            if actor.name in own and not all(np.isfinite(token).all() for token in results):
                return f"the node {actor} gives an infinity or a NaN, and so does {fed}"
        return f"{fed} is infinite or NaN"

    def holder(self, scores: Array) -> Actor:
        """The integrator of the entry of ``x`` with the highest score."""
        return self._equations.holder(int(np.argmax(scores)))
