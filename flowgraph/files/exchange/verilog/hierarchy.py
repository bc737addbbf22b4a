"""Which module each node lies in, and what the graph calls the wires that cross their borders."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from flowgraph.files.exchange.verilog.circuit import (
    Arithmetic,
    Border,
    Constant,
    Scope,
    Signal,
    Tunable,
    entry_names,
)
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Pin, flatten_graph
from flowgraph.model.node import FunctionNode, Node
from flowgraph.model.parameter_rates import with_parameters_at_each_rate
from flowgraph.scheduler.integer.program import IntegerProgram, Register
from flowgraph.scheduler.tokens.rates import Rates

_LONG_NODE = 40
"""A node with more steps than this in a firing gets a module, which its like can share."""


def kind_of(node: Node | Graph) -> str:
    """The name of a graph, of a node's function or of its class."""
    return node.name if isinstance(node, Graph | FunctionNode) else type(node).__name__


class Hierarchy:
    """The nesting of a graph. Actors are told apart by name, since each flattening has its own."""

    def __init__(self, graph: Graph, program: IntegerProgram) -> None:
        netlist = with_parameters_at_each_rate(flatten_graph(graph))
        rates = Rates(netlist)
        self.graph = graph
        self.ranks = {actor.name: k for k, actor in enumerate(netlist.actors)}
        self.written = {str(Pin(step.node, step.port)) for step in program.steps if step.port}
        self.readers: dict[str, list[Link]] = defaultdict(list)
        self.firings: dict[str, int] = defaultdict(lambda: 1)  # in a period, at its fastest port
        for link in netlist.links:
            self.readers[str(link.source)].append(link)
            for pin in (link.source, link.target):
                if pin.actor is not None:
                    name = pin.actor.name
                    self.firings[name] = max(self.firings[name], rates.per_period(pin))
        steps = Counter(
            step.node.name
            for step in program.steps
            if step.node and isinstance(step.operation, Arithmetic)
        )
        self.long = {name for name, n in steps.items() if n > _LONG_NODE * self.firings[name]}

    def scope_of(self, node: Actor | None) -> Scope:
        if node is None:
            return ()
        return node.path if node.name in self.long else node.path[:-1]

    def rank_of(self, signal: Signal) -> int:
        """The place of its node in the order in which the graph was written."""
        return self.ranks.get(signal.node.name, -1) if signal.node else -1

    def contents(self, scope: Scope) -> Node | Graph:
        """What a module stands for."""
        found: Node | Graph = self.graph
        for name in scope:
            assert isinstance(found, Graph)
            found = found.nodes[name].node
        return found

    def home_of(self, register: Register) -> tuple[Scope, str]:
        """The module of a register, and its name there."""
        node = register.node
        if node is not None and register.name == node.name:
            return self.scope_of(node), "state" if node.name in self.long else node.path[-1]
        scope = node.path[:-1] if node else ()
        feeder = register.name.removeprefix("".join(f"{name}/" for name in scope))
        return scope, f"{feeder.removesuffix('.out')}_delayed"

    def name_edge(self, register: Register, signals: Sequence[Signal]) -> None:
        """If a register holds the tokens on an edge, give it the name of the port that reads it."""
        node = register.node
        if node is None or node.name not in self.long:
            return
        for link in self.readers.get(register.name, ()):
            if link.initial and link.target.actor and link.target.actor.name == node.name:
                for signal in signals:
                    _label(signal, Border(node.path, True), link.target.port)

    def name_token(self, node: Actor | None, port: str, signals: Sequence[Signal]) -> None:
        """Name the entries of a token that a node writes, or that an input brings."""
        borders = self._borders(node, port)
        for signal, suffix in zip(signals, entry_names("", (len(signals),)), strict=True):
            if isinstance(signal.source, Constant | Tunable):
                continue
            if node is not None and signal.node is node and not signal.name:
                signal.name, signal.is_token = self._wire_name(node, port) + suffix, True
            for border, name in borders.items():
                _label(signal, border, name + suffix)

    def _wire_name(self, node: Actor, port: str) -> str:
        if node.name in self.long:
            return port
        graph = self.contents(node.path[:-1])
        assert isinstance(graph, Graph)
        for name, wire in graph.contents.wire_names.items():
            if (wire.node, wire.port) == (node.path[-1], port):
                return name
        return node.path[-1] if port == "out" else f"{node.path[-1]}_{port}"

    def _borders(self, node: Actor | None, port: str) -> dict[Border, str]:
        """The ports that a token passes, also behind nodes that hand it on as it is."""
        found: dict[Border, str] = {}
        pins = [str(Pin(node, port))]
        for pin in pins:
            for link in self.readers.get(pin, ()):
                for scope, member, name in link.route:
                    inner = scope if member is None else (*scope, member)
                    found.setdefault(Border(inner, is_input=member is not None), name)
                pins += [each for each in self._handed_on(link.target) if each not in pins]
        return found

    def _handed_on(self, pin: Pin) -> list[str]:
        """The outputs for which no step is made, and which may carry what this input takes."""
        if pin.actor is None:
            return []
        behaviour = pin.actor.behaviour
        ports = [x for x in behaviour.outputs if len(behaviour.inputs) == 1 or pin.port in x]
        return [x for x in (str(Pin(pin.actor, port)) for port in ports) if x not in self.written]


def _label(signal: Signal, border: Border, name: str) -> None:
    signal.ports = {border: name, **(signal.ports or {})}
