"""An orthogonal transform at either level: one block node, or the rotors that it stands for."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from flowgraph.model.errors import one_of
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, FromColumns, Rotor, Stack, ToColumns, Transpose, Unstack
from flowgraph.nodes.blocks import Triangularization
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
    graph = Graph(type(block).__name__)
    occupied = block.to_qr(occupied)
    height, pivots = occupied.shape

    def turn(matrix: Wire) -> Wire:
        matrix = graph.add(Transpose(), matrix).out if block.on_columns else matrix
        return matrix[::-1, ::-1] if block.from_end else matrix

    parts = {"out": (turn(graph.input("inp")), pivots)}
    if block.along:
        parts["along_out"] = turn(graph.input("along")), along
    if block.q:
        parts["q"] = graph.add(Constant(np.eye(height)), name="identity").out, height
    width = sum(size for _, size in parts.values())
    matrix = graph.add(Stack(len(parts), axis=1), *(wire for wire, _ in parts.values())).out
    entries = graph.add(Unstack(height), graph.add(ToColumns(width), matrix, name="columns").out)
    rows = _Rows(graph, [entries[f"out{i}"] for i in range(height)], occupied, width)
    rows.entry = functools.partial(_entry, block, height, pivots)
    if block.echelon:
        floor = graph.input("floor")
        floors = graph.add(Unstack(pivots), floor[::-1] if block.from_end else floor, name="floors")
        results = [rows.extract(j, floors[f"out{j}"]) for j in range(pivots)]
    else:
        for j in range(min(height, pivots)):
            rows.press(j, into=j)
        results = rows.wires
    post = graph.add(FromColumns(width), graph.add(Stack(len(results)), *results).out).out
    start = 0
    for name, (_, size) in parts.items():
        part = turn(post[:, start : start + size])
        graph.output(name, graph.add(Transpose(conjugate=True), part).out if name == "q" else part)
        start += size
    if block.along and block.echelon:
        stream = graph.add(Stack(height), *rows.wires, name="rest").out
        graph.output(
            "rest", turn(graph.add(FromColumns(width), stream).out[:, pivots : pivots + along])
        )
    return graph


def _entry(
    block: Triangularization, height: int, pivots: int, row: int, column: int
) -> tuple[int, int] | None:
    """Where an entry of the array stands in the matrix as the user gave it."""
    if column >= pivots:
        return None
    at = (height - 1 - row, pivots - 1 - column) if block.from_end else (row, column)
    return at[::-1] if block.on_columns else at


class _Rows:
    """The wire on which each row streams, as it passes one rotor after another."""

    def __init__(self, graph: Graph, wires: list[Wire], occupied: Array, width: int) -> None:
        self.graph, self.wires, self.width = graph, wires, width
        self.occupied = occupied.copy()
        self.entry: Callable[[int, int], tuple[int, int] | None] = lambda row, column: None

    def press(self, column: int, into: int) -> None:
        """Press a column into one row, from the rows below it, leaving a real entry >= 0."""
        steps = (("-", column), ("v", 1), ("r", self.width - column - 1))
        rotor = Rotor(" ".join(f"{name}*{n}" if n > 1 else name for name, n in steps if n))
        below = [i for i in range(into + 1, len(self.wires)) if self.occupied[i, column]]
        standing = [into, *below]
        while len(standing) > 1:  # in pairs, so that few rotors wait for each other
            for upper, lower in zip(standing[::2], standing[1::2], strict=False):
                placed = self.graph.add(
                    rotor, self.wires[lower], self.wires[upper], name=f"r{lower},{column}"
                )
                self._note(placed.name, lower, upper)
                self.wires[lower], self.wires[upper] = placed.b_out, placed.a_out
                self.occupied[[lower, upper]] = self.occupied[lower] | self.occupied[upper]
            standing = standing[::2]
        if not below:  # a rotor against zero takes the sign, or the phase, off the pivot
            zero = self.graph.add(Constant(0.0), name=f"zero{column}").out
            placed = self.graph.add(rotor, zero, self.wires[into], name=f"r{into},{column}")
            self._note(placed.name, None, into)
            self.wires[into] = placed.a_out

    def _note(self, name: str, b: int | None, a: int) -> None:
        turned = [
            (None if b is None else self.entry(b, j), self.entry(a, j)) for j in range(self.width)
        ]
        self.graph.geometry.note_turns(name, turned)

    def extract(self, column: int, floor: Wire) -> Wire:
        """Press a column into the first row, and take that row out if it has a pivot."""
        self.press(column, into=0)
        switch = Pivot(column, self.width - column - 1)
        placed = self.graph.add(switch, name=f"pivot{column}")
        self.graph.connect(self.wires[0], placed.inp)
        self.graph.connect(floor, placed.floor)
        self.wires[0] = placed.passed
        kept: Wire = placed.kept
        return kept
