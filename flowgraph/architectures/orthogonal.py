"""An orthogonal transform at either level: one block node, or the rotors that it stands for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

from flowgraph.model.behaviour import behaviour_of
from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Rotor
from flowgraph.nodes.blocks import Triangularization
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.nodes.rotor import Pivot

_Pairing: TypeAlias = Callable[[list[int]], Iterator[tuple[int, int]]]
"""The pairs (upper, lower) that press some rows into the first of them."""


def is_rotor_level(level: str) -> bool:
    """Check the option ``level``."""
    return one_of("level", level, ("block", "rotor")) == "rotor"


def at_level(
    block: Triangularization, level: str, occupied: Array, along: int = 0, *, in_pairs: bool = True
) -> Node | Graph:
    """``block`` itself, or a graph of rotors with the same ports and results.

    An array of rotors has a fixed size. ``occupied`` has the shape of the pre-array, and is false
    where an entry is always zero and so needs no rotor. ``along`` counts the lines taken along.

    Rows are turned ``in_pairs``, so that few rotors wait for each other. Otherwise each is turned
    against the pivot's row in order, as in the block node, which also fixes what is taken along.
    """
    return _rotor_array(block, occupied, along, in_pairs) if is_rotor_level(level) else block


def _rotor_array(block: Triangularization, occupied: Array, along: int, in_pairs: bool) -> Graph:
    """Stream the columns past rotors that each vector on one column and rotate the later ones."""
    form = type(block).__name__
    options = {"q": block.q, "along": block.along, "echelon": block.echelon}
    source = ToRails(form, occupied.shape, carried=along, **options)
    sink = FromRails(form, occupied.shape, carried=along, **options)
    graph = Graph(form)
    rails = _Rails(graph, source, block.to_qr(occupied), _in_pairs if in_pairs else _in_order)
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


def pressing_rotor(column: int, length: int) -> Rotor:
    """A rotor that waits for one column of a stream, vectors on it, and rotates the rest."""
    steps = (("-", column), ("v", 1), ("r", length - column - 1))
    return Rotor(" ".join(f"{name}*{n}" if n > 1 else name for name, n in steps if n))


def _in_order(rows: list[int]) -> Iterator[tuple[int, int]]:
    return ((rows[0], lower) for lower in rows[1:])


def _in_pairs(rows: list[int]) -> Iterator[tuple[int, int]]:
    while len(rows) > 1:
        yield from zip(rows[::2], rows[1::2], strict=False)
        rows = rows[::2]


class _Rails:
    """The wire on which each row streams, as it passes one rotor after another."""

    def __init__(self, graph: Graph, source: ToRails, occupied: Array, pairing: _Pairing) -> None:
        self.pairing = pairing
        self.graph, self.source, self.occupied = graph, source, occupied.copy()
        inputs = map(graph.input, behaviour_of(source).inputs)
        self.entrance = graph.add(source, *inputs, name=source.label)
        self.wires: list[Wire] = [self.entrance[port] for port in source.rails]

    def press(self, column: int, into: int) -> None:
        """Press a column into one row, from the rows below it, leaving a real entry >= 0."""
        rotor = pressing_rotor(column, self.source.length)
        below = [i for i in range(into + 1, len(self.wires)) if self.occupied[i, column]]
        for upper, lower in self.pairing([into, *below]):
            name = f"r{lower},{column}"
            self.wires[lower], self.wires[upper] = rotor(
                self.wires[lower], self.wires[upper], name=name
            )
            self.occupied[[lower, upper]] = self.occupied[lower] | self.occupied[upper]
            self._note_turns(name, lower, upper)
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
