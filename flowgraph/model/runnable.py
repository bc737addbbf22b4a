"""A flat graph made ready for an engine."""

from __future__ import annotations

from collections.abc import Iterable

from flowgraph.model.behaviour import behaviour_of
from flowgraph.model.errors import GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.location import Location
from flowgraph.model.netlist import Actor, Link, Netlist, Pin, flatten_graph
from flowgraph.model.node import Node, function
from flowgraph.model.parameter_rates import with_parameters_at_each_rate
from flowgraph.model.tokens import Token


class Relay(Node):
    """Stands at an input or output of a graph whose edge there needs a node at both ends."""

    latency = 0

    @property
    def label(self) -> str:
        return "relay"

    @function(writes="out")
    def relay(self, inp: Token) -> Token:
        return inp


def runnable(graph: Graph, *, continuous: bool = False, probe: Iterable[str] = ()) -> Netlist:
    """Flatten a graph for an engine, so that inputs and outputs lie on plain, unbounded links.

    An input that meets a capacity gets a relay, behind which the samples wait. An output behind
    initial tokens gets one, which holds back what belongs to later samples.
    """
    if not isinstance(graph, Graph):
        raise GraphError(f"expected a Graph, but got {graph!r}. Add nodes to an fg.Graph.")
    netlist = flatten_graph(graph, probe=probe)
    for actor in netlist.actors:
        if actor.behaviour.traits.is_continuous and not continuous:
            raise GraphError(
                f"{actor} works in continuous time. Solve the graph with fg.integrate(graph, times), "
                "sample it with fg.discretize(graph, dt), or take its matrices with "
                "fg.ContinuousSystem.from_graph."
            )
    return _with_relays(with_parameters_at_each_rate(netlist))


def _with_relays(netlist: Netlist) -> Netlist:
    names = {actor.name for actor in netlist.actors}

    def relay(name: str, location: Location) -> Actor:
        while name in names:
            name += "'"
        names.add(name)
        node = Relay()
        netlist.actors.append(Actor(name, (name,), node, behaviour_of(node), location))
        return netlist.actors[-1]

    links: list[Link] = []
    relayed: dict[Pin, Pin] = {}
    for link in netlist.links:
        if link.source.actor is None and link.capacity is not None and link.source not in relayed:
            actor = relay(link.source.port, link.location)
            relayed[link.source] = Pin(actor, "out")
            links.append(Link(link.source, Pin(actor, "inp"), (), None, link.location))
    for link in netlist.links:
        if link.source.actor is not None and link.target.actor is not None:
            links.append(link)
            continue
        source, target, capacity = relayed.get(link.source, link.source), link.target, link.capacity
        if target.actor is None and link.initial:
            actor = relay(target.port, link.location)
            links.append(Link(Pin(actor, "out"), target, (), None, link.location))
            target = Pin(actor, "inp")
        elif target.actor is None:
            capacity = None  # an output is drained as soon as it is written
        links.append(Link(source, target, link.initial, capacity, link.location, link.route))
    return Netlist(netlist.name, netlist.inputs, netlist.outputs, netlist.actors, links)
