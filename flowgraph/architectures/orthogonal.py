"""An orthogonal transform at either level: one block node, or the rotors that it stands for."""

from __future__ import annotations

from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, behaviour_of
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Rotor
from flowgraph.nodes.blocks import Triangularization
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.nodes.rotor import Pivot


def is_rotor_level(level: str) -> bool:
    """Check the option ``level``."""
    return one_of("level", level, ("block", "rotor")) == "rotor"


def at_level(block: Triangularization, level: str, occupied: Array, along: int = 0) -> Node | Graph:
    """``block`` itself, or a graph of rotors with the same ports and results.

    An array of rotors has a fixed size. ``occupied`` has the shape of the pre-array, and is false
    where an entry is always zero and so needs no rotor. ``along`` counts the lines taken along.
    """
    return _rotor_array(block, occupied, along) if is_rotor_level(level) else block


def _rotor_array(block: Triangularization, occupied: Array, along: int) -> Graph:
    """Stream the columns past rotors that each vector on one column and rotate the later ones."""
    form = type(block).__name__
    options = {"q": block.q, "along": block.along, "echelon": block.echelon}
    source = ToRails(form, occupied.shape, carried=along, **options)
    sink = FromRails(form, occupied.shape, carried=along, **options)
    graph = Graph(form)
    rails = _Rails(graph, source, block.to_qr(occupied))
    height, pivots = rails.occupied.shape
    lines = []
    if block.echelon:
        lines = [rails.extract(column) for column in range(pivots)]
    else:
        for column in range(min(height, pivots)):
            rails.press(column, into=column)
    post = graph.add(sink, name="matrix")
    for port, wire in zip(sink.lines, lines + rails.wires, strict=False):
        graph.connect(wire, post[port])
    for wire in post:
        graph.output(wire.port, wire)
    return graph


class _Rails:
    """The wire on which each row streams, as it passes one rotor after another."""

    def __init__(self, graph: Graph, source: ToRails, occupied: Array) -> None:
        self.graph, self.source, self.occupied = graph, source, occupied.copy()
        inputs = map(graph.input, behaviour_of(source).inputs)
        self.entrance = graph.add(source, *inputs, name=source.label)
        self.wires: list[Wire] = [self.entrance[port] for port in source.rails]

    def press(self, column: int, into: int) -> None:
        """Press a column into one row, from the rows below it, leaving a real entry >= 0."""
        steps = (("-", column), ("v", 1), ("r", self.source.length - column - 1))
        rotor = Rotor(" ".join(f"{name}*{n}" if n > 1 else name for name, n in steps if n))
        below = [i for i in range(into + 1, len(self.wires)) if self.occupied[i, column]]
        standing = [into, *below]
        while len(standing) > 1:  # in pairs, so that few rotors wait for each other
            for upper, lower in zip(standing[::2], standing[1::2], strict=False):
                name = f"r{lower},{column}"
                self.wires[lower], self.wires[upper] = rotor(
                    self.wires[lower], self.wires[upper], name=name
                )
                self.occupied[[lower, upper]] = self.occupied[lower] | self.occupied[upper]
                self._note_turns(name, lower, upper)
            standing = standing[::2]
        if not below:  # a rotor against zero takes the sign, or the phase, off the pivot
            name = f"r{into},{column}"
            _, self.wires[into] = rotor(self.entrance.zero, self.wires[into], name=name)
            self._note_turns(name, None, into)

    def extract(self, column: int) -> Wire:
        """Press a column into the first row, and take that row out if it has a pivot."""
        self.press(column, into=0)
        switch = Pivot(column, self.source.length - column - 1)
        floor = self.entrance[self.source.floors[column]]
        placed = self.graph.add(switch, self.wires[0], floor, name=f"pivot{column}")
        self.wires[0] = placed["passed"]
        kept: Wire = placed["kept"]
        return kept

    def _note_turns(self, rotor: str, b: int | None, a: int) -> None:
        """Tell the replay which entries a rotor turns, from the rails that it joins."""
        entry = self.source.entry
        steps = range(self.source.length)
        turns = [(None if b is None else entry(b, step), entry(a, step)) for step in steps]
        self.graph.geometry.note_turns(rotor, turns)
