"""Graphs made from other graphs: the transpose of a flow diagram, and new ports round a system."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist, Pin
from flowgraph.model.node import Function, Node, uses
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Gain, Sum

Shapes: TypeAlias = Mapping[str, Sequence[tuple[int, ...]]]
"""For each port, the shapes of its tokens in one period."""


def transposed_diagram(
    netlist: Netlist,
    delay_for: Callable[[Actor], Node | Graph],
    names: Mapping[str, str] | None = None,
) -> Graph:
    """Reverse every edge of a diagram of gains, sums and delays: forks and sums trade places.

    Every node and input must lead to an output. ``delay_for`` gives the delay that takes the
    place of each. ``names`` renames inputs and outputs.
    """
    names = names or {}
    graph = Graph(f"{netlist.name} transposed")
    readers: dict[Pin, list[Pin]] = defaultdict(list)
    for link in netlist.links:
        readers[link.source].append(link.target)
    sent = {Pin(None, name): graph.input(names.get(name, name)) for name in netlist.outputs}
    placed = {}
    for actor in netlist.actors:
        if isinstance(actor.node, Sum):
            continue
        new = _turned(actor.node) if isinstance(actor.node, Gain) else delay_for(actor)
        placed[actor] = graph.add(new, name=actor.name)
        sent[Pin(actor, "inp")] = placed[actor].out

    totals: dict[Pin, Wire] = {}
    spreads = any(isinstance(x.node, Sum) and x.node.broadcast for x in netlist.actors)

    def gathered(source: Pin) -> Wire:
        """The sum of what comes back from all that a port fed. An old sum hands its own back."""
        pending = [source]
        while pending:
            onward = {r: Pin(r.actor, "out") for r in readers[pending[-1]] if r not in sent}
            if missing := [pin for pin in onward.values() if pin not in totals]:
                pending += missing
            elif (pin := pending.pop()) not in totals:
                wires = [sent[r] if r in sent else totals[onward[r]] for r in readers[pin]]
                signs = "".join("+" if r in sent else _sign(r) for r in readers[pin])
                totals[pin] = wires[0] if signs == "+" else Sum(signs, broadcast=spreads)(*wires)
        return totals[source]

    for actor, node in placed.items():
        graph.connect(gathered(Pin(actor, "out")), node.inp)
    for name in netlist.inputs:
        graph.output(names.get(name, name), gathered(Pin(None, name)))
    return graph


def _sign(term: Pin) -> str:
    assert term.actor is not None
    assert isinstance(term.actor.node, Sum)
    return term.actor.node.signs[int(term.port.removeprefix("in"))]


def _turned(gain: Gain) -> Gain:
    value = gain.coefficients["gain"]
    if isinstance(value, Stages):
        value = (
            value[::-1]
            if gain.elementwise
            else value[::-1].map(lambda run: np.moveaxis(run.T, -1, 0))
        )
    elif not gain.elementwise:
        value = as_token(value).T
    return Gain(value, side=gain.side, elementwise=gain.elementwise)


def with_ports(inner: Graph, inputs: Shapes, outputs: Sequence[Shapes]) -> Graph:
    """Put a graph from one vector to another behind named ports. ``outputs`` is by stage."""
    graph = Graph(inner.name)
    packed = graph.add(Pack(inputs), *(graph.input(name) for name in inputs))
    parts = graph.add(Unpack(outputs), graph.add(inner, packed.out).out)
    for k, name in enumerate(outputs[0]):
        graph.output(name, parts[f"out{k}"])
    return graph


class Pack(Node):
    """All the tokens of a period as one vector."""

    def __init__(self, shapes: Shapes) -> None:
        self.counts = {f"in{k}": len(tokens) for k, tokens in enumerate(shapes.values())}

    def functions(self) -> Mapping[str, Function]:
        return {"pack": Function(self._pack, uses(self.counts), uses("out"))}

    def _pack(self, *ports: tuple[Token, ...]) -> Token:
        return np.concatenate([np.ravel(token) for tokens in ports for token in tokens])


class Unpack(Node):
    """Undo `Pack`. One entry of ``stages`` serves for ever."""

    def __init__(self, stages: Sequence[Shapes]) -> None:
        self.layouts = [list(shapes.values()) for shapes in stages]
        if len(stages) > 1:
            self.coefficients = {"layout": Settings((layout, 1) for layout in self.layouts)}

    def functions(self) -> Mapping[str, Function]:
        counts = {f"out{k}": len(tokens) for k, tokens in enumerate(self.layouts[0])}
        return {"unpack": Function(self._unpack, uses(["inp", *self.coefficients]), uses(counts))}

    def _unpack(
        self, inp: Token, layout: Sequence[Sequence[tuple[int, ...]]] | None = None
    ) -> list[Token] | tuple[list[Token], ...]:
        ports, start = [], 0
        for shapes in self.layouts[0] if layout is None else layout:
            tokens = []
            for shape in shapes:
                tokens.append(np.reshape(inp[start : start + math.prod(shape)], shape))
                start += math.prod(shape)
            ports.append(tokens)
        return tuple(ports) if len(ports) > 1 else ports[0]
