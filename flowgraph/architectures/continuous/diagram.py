"""A continuous diagram, cut open at its memory. What is left can be wired into any graph."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping
from typing import TypeAlias, cast

import numpy as np

from flowgraph.architectures.continuous.fitted import Fitted
from flowgraph.architectures.copying import copy_of, extra_copy_of
from flowgraph.model.errors import DeadlockError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist, Pin, flatten_graph
from flowgraph.model.operators.integrator import Reset
from flowgraph.model.parameter_rates import parameter_of
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.walks import links_into, upstream
from flowgraph.model.wire import Wire
from flowgraph.nodes import Integrator, TransportDelay

Signals: TypeAlias = dict[Pin, Wire]
"""The wires of some graph that stand for ports of the diagram."""


def is_plain(netlist: Netlist) -> bool:
    """Whether a diagram has no limit, no reset and no transport delay."""
    continuous = (actor for actor in netlist.actors if actor.behaviour.traits.is_continuous)
    return all(isinstance(x.node, Integrator) and x.node.limits is None for x in continuous)


def value_of(actor: Actor) -> Pin:
    """The output of an integrator, a transport delay or a parameter."""
    return Pin(actor, "out")


def initial_of(actor: Actor) -> Token:
    """Where an integrator or a transport delay starts."""
    return as_token(actor.behaviour.state)


def limits_of(integrator: Actor) -> tuple[Token, Token] | None:
    assert isinstance(integrator.node, Integrator)
    return integrator.node.limits


def limited(integrator: Actor, value: Wire) -> Wire:
    """A value for an integrator, brought within its limits."""
    limits = limits_of(integrator)
    return value if limits is None else value.clip(*limits)


class Diagram:
    """The parts of a diagram. Its other nodes compute, without memory, from inputs and states."""

    def __init__(self, graph: Graph, probe: Iterable[str] = ()) -> None:
        self.graph = graph
        self.netlist = netlist = flatten_graph(graph, probe=probe)
        self._sources = {link.target: link.source for link in netlist.links}
        self.inputs = [Pin(None, name) for name in netlist.inputs]
        self.parameters = [actor for actor in netlist.actors if parameter_of(actor)]
        self.integrators = [x for x in netlist.actors if isinstance(x.node, Integrator)]
        self.transports = [
            x for x in netlist.actors if isinstance(x.node, TransportDelay) and x.node.time
        ]
        self.resets = {x: self._reset_by(x) for x in netlist.actors if isinstance(x.node, Reset)}
        """The integrator of each reset."""
        self._given = {*self.parameters, *self.integrators, *self.transports}
        self._into = {
            actor: links for actor, links in links_into(netlist).items() if actor not in self._given
        }
        self._order = self._in_order()

    def _reset_by(self, reset: Actor) -> Actor:
        integrator = self._sources[Pin(reset, "inp")].actor
        if integrator is None or integrator not in self.integrators:
            raise GraphError(f"{reset} resets no integrator. Call x.reset on one's own wire.")
        return integrator

    def _in_order(self) -> list[Actor]:
        """The nodes without memory, each after those that feed it."""
        feeders = {
            actor: [link.source.actor for link in self._into.get(actor, ()) if link.source.actor]
            for actor in self.netlist.actors
        }
        try:
            order = list(graphlib.TopologicalSorter(feeders).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(map(str, error.args[1]))
            raise DeadlockError(
                f"these nodes form an algebraic loop, with no integrator in it: {loop}. If it is "
                "linear, fg.solve_loops(graph) solves it. Otherwise put a fast lag in it."
            ) from None
        return [actor for actor in order if actor not in self._given]

    def source(self, port: Pin) -> Pin:
        """The output that feeds an input port."""
        return self._sources[port]

    def reads(self, ports: Iterable[Pin]) -> set[Pin]:
        """The outputs from which the signals at these ports are computed, at once or in turn."""
        sources = [self._sources[port] for port in ports]
        actors = upstream((pin.actor for pin in sources), self._into)
        return {*sources, *(link.source for x in actors for link in self._into.get(x, ()))}

    def signals(
        self, graph: Graph, given: Mapping[Pin, Wire], ports: list[Pin], *, keep_names: bool = False
    ) -> Signals:
        """Wire up what reaches some input ports, or outputs, of the diagram.

        ``given`` has the wires for the inputs, the parameters and the outputs of the memory. At most
        one copy in a graph can ``keep_names``.
        """
        wires = self.upstream_of(graph, given, ports, keep_names=keep_names)
        return {port: self.fitted(graph, port, wires[self._sources[port]]) for port in ports}

    def upstream_of(
        self, graph: Graph, given: Mapping[Pin, Wire], ports: list[Pin], *, keep_names: bool = False
    ) -> Signals:
        """As `signals`, but it gives the outputs of all the nodes on the way."""
        wires, needed = dict(given), {pin.actor for pin in self.reads(ports)}
        for actor in self._order:
            if actor not in needed:
                continue
            if isinstance(actor.node, TransportDelay):  # of no time
                wires[value_of(actor)] = wires[self._sources[Pin(actor, "inp")]]
                continue
            placed = (
                copy_of(self.graph, actor, graph) if keep_names else extra_copy_of(actor, graph)
            )
            for link in self._into.get(actor, ()):
                graph.connect(wires[link.source], placed[link.target.port])
            wires |= {Pin(actor, port): placed[port] for port in actor.behaviour.outputs}
        return wires

    def fitted(self, graph: Graph, port: Pin, wire: Wire) -> Wire:
        """A signal that goes into the memory, in the shape of that memory."""
        if port.actor is None:
            return wire
        memory = self.resets.get(port.actor, port.actor)
        role = {"when": "the condition of a reset", "to": "the value after a reset"}.get(
            port.port, "the derivative" if memory in self.integrators else "the input"
        )
        shape, what = initial_of(memory).shape, f"{role} of {memory.name!r}"
        check = Fitted(shape, what, spreads=port.actor in self.resets)
        placed = extra_copy_of(port.actor, graph, check)
        graph.connect(wire, placed.inp)
        fitted: Wire = placed.out
        return fitted

    def jumped(self, graph: Graph, given: Signals, fired: Mapping[Actor, Wire]) -> Signals:
        """The integrators after each reset has set the entries for which it ``fired``."""
        targets = self.signals(graph, given, [Pin(reset, "to") for reset in self.resets])
        after = {value_of(x): given[value_of(x)] for x in self.integrators}
        for reset, x in self.resets.items():
            target = limited(x, targets[Pin(reset, "to")])
            after[value_of(x)] = cast("Wire", np.where(fired[reset], target, after[value_of(x)]))
        return after
