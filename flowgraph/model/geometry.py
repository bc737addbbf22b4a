"""What a graph says about its own picture. None of it changes what the graph computes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import TYPE_CHECKING, TypeAlias

from flowgraph.model.operators.delay import Delay

if TYPE_CHECKING:
    from flowgraph.model.wire import Wire

Part: TypeAlias = str | tuple[str]
"""A node by its name, or an input or output of the graph as ``(name,)``."""

Entry: TypeAlias = tuple[int, int] | None
"""A row and a column of a matrix; None for a token that is no entry of it."""

Turn: TypeAlias = tuple[Entry, Entry]
"""The entries that a rotor has on its ports ``b`` and ``a`` in one firing."""


class Geometry:
    """Architectures fill it through its methods. Diagrams, replays and files read it."""

    def __init__(self) -> None:
        self._places: dict[Part, tuple[float, float]] = {}
        self._without_wires: set[Part] = set()
        self._turns: dict[str, tuple[Turn, ...]] = {}
        self._phrases: dict[str, str] = {}

    @property
    def places(self) -> Mapping[Part, tuple[float, float]]:
        """The column and the row of each part that has a place."""
        return self._places

    @property
    def without_wires(self) -> Set[Part]:
        """The parts whose wires a diagram leaves out."""
        return self._without_wires

    @property
    def turns(self) -> Mapping[str, tuple[Turn, ...]]:
        """For a rotor, the matrix entries that it turns in each firing of its cycle."""
        return self._turns

    @property
    def phrases(self) -> Mapping[str, str]:
        """For a node, the step of the method that it belongs to, such as "measurement update"."""
        return self._phrases

    def place(self, part: Part, column: float, row: float) -> None:
        """Put a part in a column and a row, counted downward."""
        self._places[part] = float(column), float(row)

    def hide_wires(self, part: Part) -> None:
        """Leave out the wires of a part that is joined to every cell of an array."""
        self._without_wires.add(part)

    def note_turns(self, rotor: str, turns: Iterable[Turn]) -> None:
        """Say which entries a rotor turns, so that a replay can show them in the matrix."""
        self._turns[rotor] = tuple(turns)

    def note_phrase(self, node: str, phrase: str) -> None:
        """Say which step of the method one node belongs to."""
        self._phrases[node] = phrase

    def explain(self, phrase: str, *results: Wire) -> None:
        """Say in the field's own words what the nodes that make some wires do, for a replay to tell.

        The phrase reaches back to the inputs, the states, and the nodes that already have one.
        """
        graph = results[0].graph
        feeders: dict[str | None, list[str | None]] = {}
        for edge in graph.edges:
            feeders.setdefault(edge.target.node, []).append(edge.source.node)
        waiting = [wire.node for wire in results]
        for name in waiting:
            if name is None or name in self._phrases or isinstance(graph.nodes[name].node, Delay):
                continue
            self.note_phrase(name, phrase)
            waiting += feeders.get(name, [])
