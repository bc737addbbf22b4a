"""One graph's symbols and wires, before they have coordinates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from flowgraph.model.tokens import Token
from flowgraph.view.diagram.scene import EdgeKey, Point, Scene, Shape

Key: TypeAlias = Hashable
"""A node by its name, an input or output as ``(name,)``, or a part that only the picture has."""

JUNCTIONS = frozenset({"sum", "product", "junction"})
"""The kinds of part that a wire may enter from above or below as well as from behind."""

IN_LINE = frozenset({"gain", "factor", "note", "port", "dots", "fork"})
"""The kinds of part that a wire passes straight through, along their heading."""


class End(NamedTuple):
    """A port of a part."""

    part: Key
    port: str


@dataclass(eq=False)
class Wire:
    """An edge between two parts, and what is written beside it."""

    source: End
    target: End
    key: EdgeKey | None = None
    note: str = ""
    tokens: str = ""
    dots: int = 0
    leaves_room: bool = False  # for a replay to write its tokens
    holds_state: bool = False  # so a loop is cut here
    is_primed: bool = False  # it has initial tokens, whatever it holds now
    is_subtracted: bool = False
    is_dashed: bool = False
    is_trunk: bool = False  # the other wires from its port branch off it
    is_diagonal: bool = False
    is_tie: bool = False


@dataclass
class Sheet:
    """Parts and wires. A place is column + row j; a part with a heading faces along the flow."""

    parts: dict[Key, Shape] = field(default_factory=dict)
    wires: list[Wire] = field(default_factory=list)
    inputs: list[Key] = field(default_factory=list)
    outputs: list[Key] = field(default_factory=list)
    port_labels: dict[End, str] = field(default_factory=dict)
    signal_names: dict[End, str] = field(default_factory=dict)
    insides: dict[Key, Scene] = field(default_factory=dict)  # of the nested graphs that are open
    tags: dict[End, tuple[Wire, Shape]] = field(default_factory=dict)  # stand right at a port
    legend: list[str] = field(default_factory=list)
    places: dict[Key, Point] = field(default_factory=dict)
    headings: dict[Key, Point] = field(default_factory=dict)
    spacing: Point = 0j  # the least distance, in points, between places that differ by one

    def remove(self, keys: Set[Key]) -> None:
        """Take parts away. Their wires are the caller's to remove or divert."""
        for key in keys:
            del self.parts[key]
            self.places.pop(key, None)
            self.insides.pop(key, None)
        self.inputs = [key for key in self.inputs if key not in keys]
        self.outputs = [key for key in self.outputs if key not in keys]

    def fans(self) -> dict[End, list[Wire]]:
        """The wires that leave each port."""
        fans = defaultdict(list)
        for wire in self.wires:
            fans[wire.source].append(wire)
        return dict(fans)

    def wires_at(self) -> dict[Key, list[Wire]]:
        """The wires that enter or leave each part."""
        found: dict[Key, list[Wire]] = {key: [] for key in self.parts}
        for wire in self.wires:
            for key in dict.fromkeys((wire.source.part, wire.target.part)):
                found[key].append(wire)
        return found


@dataclass(frozen=True)
class Style:
    """The options of a drawing, and the tokens on it."""

    depth: int
    max_nodes: int
    classical: bool = False
    all_names: bool = False
    leaves_room: bool = False  # for tokens that a replay writes on every edge
    tokens: Mapping[EdgeKey, tuple[Token, ...]] | None = None  # None for the initial ones
    most_repeated: int = 100  # a graph of more nodes has its repeated cells left out
