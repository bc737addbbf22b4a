"""A continuous diagram as the functions of one real vector that an adaptive solver asks for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeAlias, cast

import numpy as np

from flowgraph.architectures.continuous.diagram import (
    Diagram,
    Signals,
    initial_of,
    limited,
    limits_of,
    value_of,
)
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Pin
from flowgraph.model.operators.integrator import is_pressed
from flowgraph.model.parameter_rates import parameter_of
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant

Body: TypeAlias = Callable[[Graph, Signals], Mapping[str, Wire]]
"""Wires outputs, by name, from the diagram's states, inputs and parameters."""


def _spans(sizes: Mapping[Actor, int], start: int = 0) -> dict[Actor, slice]:
    spans = {}
    for actor, size in sizes.items():
        spans[actor] = slice(start, start + size)
        start += size
    return spans


def _end_to_end(parts: Iterable[Wire | Token]) -> Wire:
    return cast("Wire", np.concatenate([np.zeros(0), *map(np.ravel, parts)]))


class Equations:
    """Graphs from ``x``, all the states end to end, and from the inputs ``u0, u1, ...``.

    A ``complex`` integrator has its real parts in ``x``, and then its imaginary parts. So the
    Jacobian is right for functions such as ``abs``, which have no complex derivative.
    """

    def __init__(
        self, diagram: Diagram, parameters: Mapping[str, Token], complex: Collection[Actor]
    ) -> None:
        self.diagram, self.complex = diagram, complex
        self.parameters = {
            value_of(x): parameters[str(parameter_of(x))] for x in diagram.parameters
        }
        self.ports = [f"u{k}" for k in range(len(diagram.inputs))]
        sizes = {x: initial_of(x).size for x in diagram.integrators}
        self.states = _spans({x: size * (2 if x in complex else 1) for x, size in sizes.items()})
        """Where each integrator lies in ``x``."""
        self.conditions = _spans({reset: sizes[x] for reset, x in diagram.resets.items()})
        """Where each reset lies in the output of `switches`."""
        self.start = cast("Array", self._packed({x: initial_of(x) for x in diagram.integrators}))
        self.lowest, self.highest = np.outer([-np.inf, np.inf], np.ones(len(self.start)))
        for x, span in self.states.items():
            if (limits := limits_of(x)) is not None:
                self.lowest[span], self.highest[span] = map(np.ravel, limits)
        self.limited = np.flatnonzero(np.isfinite(self.lowest) | np.isfinite(self.highest))
        """The entries of ``x`` that have a limit."""

    def holder(self, entry: int) -> Actor:
        """The integrator that an entry of ``x`` belongs to."""
        return next(x for x, span in self.states.items() if entry < span.stop)

    def reset_by(self, switch: int) -> tuple[Actor, int]:
        """The reset that an entry of `switches` belongs to, and the entry of ``x`` that it sets."""
        reset, span = next(pair for pair in self.conditions.items() if switch < pair[1].stop)
        return reset, self.states[self.diagram.resets[reset]].start + switch - span.start

    def _packed(self, values: Mapping[Actor, Wire | Token]) -> Wire:
        return _end_to_end(
            part
            for x, value in values.items()
            for part in ((value.real, value.imag) if x in self.complex else (value,))
        )

    def unpacked(self, vector: Wire) -> Signals:
        """The integrators' outputs. None leaves its limits, even where a solver tries a step."""
        states = {}
        for x, span in self.states.items():
            entries, size = vector[span], initial_of(x).size
            if x in self.complex:
                entries = entries[:size] + 1j * entries[size:]
            states[value_of(x)] = limited(x, entries.reshape(initial_of(x).shape))
        return states

    def held(self, g: Graph) -> Signals:
        """Add the inputs, and the parameters with their values."""
        inputs = dict(zip(self.diagram.inputs, map(g.input, self.ports), strict=True))
        return inputs | {pin: g.add(Constant(x)).out for pin, x in self.parameters.items()}

    def graph(self, body: Body) -> Graph:
        """One of the methods below as a graph."""
        g = Graph(self.diagram.graph.name)
        for name, wire in body(g, self.unpacked(g.input("x")) | self.held(g)).items():
            g.output(name, wire)
        return g

    def _signals(self, g: Graph, given: Signals, ports: list[Pin]) -> Signals:
        return self.diagram.signals(g, given, ports, keep_names=True)

    def slope(self, g: Graph, given: Signals) -> dict[str, Wire]:
        """``dx/dt``, as if no state were held at a limit."""
        slopes = self._signals(g, given, [Pin(x, "inp") for x in self.states])
        return {"slope": self._packed({x: slopes[Pin(x, "inp")] for x in self.states})}

    def switches(self, g: Graph, given: Signals) -> dict[str, Wire]:
        """The conditions of the resets, and then whether each limited entry presses on its limit."""
        holds = list(self._signals(g, given, [Pin(x, "when") for x in self.conditions]).values())
        if len(k := self.limited):
            x, slope = g.contents.inputs["x"], self.slope(g, given)["slope"]
            operands = cast("list[Token]", [x[k], slope[k], self.lowest[k], self.highest[k]])
            holds.append(cast("Wire", is_pressed(*operands)))
        return {"switches": _end_to_end(holds)}

    def jump(self, g: Graph, given: Signals) -> dict[str, Wire]:
        """``x`` after the resets for which a further input, ``fired``, has a 1."""
        flags, resets = g.input("fired"), self.diagram.resets
        fired = {
            reset: flags[span].reshape(initial_of(resets[reset]).shape)
            for reset, span in self.conditions.items()
        }
        after = self.diagram.jumped(g, given, fired)
        return {"after": self._packed({x: after[value_of(x)] for x in self.states})}

    def outputs(self, g: Graph, given: Signals) -> dict[str, Wire]:
        """The diagram's outputs and probes, as ``y0, y1, ...``."""
        ports = [Pin(None, name) for name in self.diagram.netlist.outputs]
        return {f"y{k}": wire for k, wire in enumerate(self._signals(g, given, ports).values())}

    def feeds(self) -> dict[Pin, Actor]:
        """The ports whose signals go into a state, each with that integrator."""
        resets = self.diagram.resets.items()
        return {Pin(x, "inp"): x for x in self.states} | {Pin(r, "to"): x for r, x in resets}

    def fed(self, g: Graph, given: Signals) -> dict[str, Wire]:
        """The signals at the ports of `feeds`, in that order."""
        wires = self._signals(g, given, list(self.feeds())).values()
        return {f"y{k}": wire for k, wire in enumerate(wires)}
