"""One graph's shapes and wires before they are placed, and how nested graphs fit in."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from flowgraph.model.errors import counted
from flowgraph.model.graph import Graph
from flowgraph.model.parts import Edge
from flowgraph.model.tokens import Token, show_queue
from flowgraph.nodes import Delay
from flowgraph.view.diagram import symbols
from flowgraph.view.diagram.scene import EdgeKey, Line, Path, Point, Scene, Shape, text_size

MARGIN = 14 + 12j
_GROUPS = 10


@dataclass
class Wire:
    """An edge between two parts of a sheet, and its line without the points."""

    source: Hashable
    source_port: str
    target: Hashable
    target_port: str
    line: Line
    closes_loop: bool = False  # it holds the state, if it lies on a loop
    is_subtracted: bool = False


@dataclass
class Sheet:
    """Parts are keyed by node name; inputs and outputs by ``(name,)``."""

    parts: dict[Hashable, Shape] = field(default_factory=dict)
    wires: list[Wire] = field(default_factory=list)
    inputs: list[Hashable] = field(default_factory=list)
    outputs: list[Hashable] = field(default_factory=list)
    places: dict[Hashable, Point] = field(default_factory=dict)
    insides: dict[Hashable, Scene] = field(default_factory=dict)  # round the origin

    def terminal(self, key: Hashable, port: str) -> Point | None:
        """Where a wire meets an open graph, from the centre of its frame."""
        inside = self.insides.get(key)
        return None if inside is None else inside.terminals[port].centre


@dataclass(frozen=True)
class Style:
    """The options of a drawing, and the tokens on it."""

    depth: int
    max_nodes: int
    classical: bool = False
    all_names: bool = False
    leaves_room: bool = False  # for tokens that a replay writes on every edge
    tokens: Mapping[EdgeKey, tuple[Token, ...]] | None = None  # None for the initial ones


def sheet_of(graph: Graph, path: Path, style: Style, insides: Mapping[str, Scene]) -> Sheet:
    """``insides`` has the scenes of the nested graphs that are open."""
    sheet = Sheet()
    for names, keys in ((graph.inputs, sheet.inputs), (graph.outputs, sheet.outputs)):
        for name in names:
            keys.append((name,))
            shape = (
                Shape("port", 1 + 1j, caption=name)
                if path
                else Shape("terminal", text_size(name) + 8 + 2j, name)
            )
            sheet.parts[name,] = shape
    if len(graph.nodes) > style.max_nodes:
        return _collapsed(graph, path, sheet)
    for name, placed in graph.nodes.items():
        if name in insides:
            low, high = insides[name].bounds()
            middle = (low + high) / 2 - 5j
            if (
                graph.geometry.places
            ):  # centred on the wires that pass straight through, so that they stay so
                ends = [shape.centre for shape in insides[name].terminals.values()]
                middle = complex(
                    _shared([p.real for p in ends], middle.real),
                    _shared([p.imag for p in ends], middle.imag),
                )
            half = complex(
                max((high - middle).real, (middle - low).real, text_size(name).real / 2),
                max((high - middle).imag, (middle - low).imag + 10),
            )
            sheet.insides[name] = insides[name].moved(-middle)
            sheet.parts[name] = Shape(
                "frame", 2 * (half + MARGIN), caption=name, path=(*path, name)
            )
        else:
            sheet.parts[name] = symbols.symbol(
                placed, (*path, name), classical=style.classical, all_names=style.all_names
            )
    sheet.places = {key: complex(*place) for key, place in graph.geometry.places.items()}
    for edge in graph.edges:
        wire = _wire(graph, edge, path, style, sheet)
        is_hidden = graph.geometry.without_wires & {wire.source, wire.target} and not {
            wire.source,
            wire.target,
        } & {*sheet.inputs, *sheet.outputs}
        if (
            wire.line.dots
            or not is_hidden
            or wire.source not in sheet.places
            or wire.target not in sheet.places
        ):
            sheet.wires.append(wire)
    for key in graph.geometry.without_wires:
        sheet.parts[key].caption = "(wired to each cell)"
    if style.tokens is None:
        sheet.wires = _bundled(sheet)
    return sheet


def _shared(values: list[float], otherwise: float) -> float:
    return next((value for value, count in Counter(values).most_common(1) if count > 1), otherwise)


def _bundled(sheet: Sheet) -> list[Wire]:
    """Wires that run side by side from one closed graph to another, as one with their names."""
    bundles: dict[Hashable, list[Wire]] = {}
    for wire in sheet.wires:
        is_plain = not wire.line.dots and {
            sheet.parts[wire.source].kind,
            sheet.parts[wire.target].kind,
        } == {"closed"}
        bundles.setdefault((wire.source, wire.target) if is_plain else id(wire), []).append(wire)
    for first, *rest in bundles.values():
        if rest:
            first.line.note = textwrap.fill(
                ", ".join(each.source_port for each in (first, *rest)), 22
            )
            first.source_port = ""
    return [wires[0] for wires in bundles.values()]


def _wire(graph: Graph, edge: Edge, path: Path, style: Style, sheet: Sheet) -> Wire:
    source, target = (
        (end.port,) if end.node is None else end.node for end in (edge.source, edge.target)
    )
    key = (path, edge.target.node, edge.target.port)
    tokens = edge.initial if style.tokens is None else style.tokens.get(key, ())
    ends = [
        ""
        if end.node in sheet.insides or sheet.places
        else symbols.port_note(graph, end.node, end.port, side)
        for end, side in ((edge.source, 1), (edge.target, 0))
    ]
    ends = ["" if (note,) in (source, target) else note for note in ends]
    notes = [
        " → ".join(filter(None, dict.fromkeys(ends))),
        "" if edge.capacity is None else f"capacity {edge.capacity}",
    ]
    is_plain = (
        style.tokens is None and all(not token.any() for token in tokens) and len(tokens) <= 3
    )
    line = Line(
        [],
        key,
        has_arrow=sheet.parts[target].kind not in ("factor", "port"),
        is_dashed=symbols.is_control(graph, edge),
        note="\n".join(filter(None, notes)),
        tokens=" " * 16 if style.leaves_room else "" if is_plain else show_queue(tokens, 4),
        dots=len(tokens),
    )
    holds_state = bool(edge.initial) or (
        edge.target.node is not None and isinstance(graph.nodes[edge.target.node].node, Delay)
    )
    return Wire(
        source,
        edge.source.port,
        target,
        edge.target.port,
        line,
        holds_state,
        symbols.is_subtracted(graph, edge),
    )


def _collapsed(graph: Graph, path: Path, sheet: Sheet) -> Sheet:
    """A few groups of nodes, in the order in which they were added."""
    names = list(graph.nodes)
    size = -(-len(names) // _GROUPS)
    group_of = {name: k // size for k, name in enumerate(names)}
    for k in range(group_of[names[-1]] + 1):
        members = tuple(names[k * size : (k + 1) * size])
        sheet.parts[k] = symbols.boxed(
            "closed", f"{members[0]} … {members[-1]}\n{counted(len(members), 'node')}", path
        )
        sheet.parts[k].members = members
    pairs = Counter(
        tuple(
            (end.port,) if end.node is None else group_of[end.node]
            for end in (edge.source, edge.target)
        )
        for edge in graph.edges
    )
    for (source, target), count in pairs.items():
        if source != target:
            sheet.wires.append(
                Wire(source, "", target, "", Line([], note=counted(count, "edge") * (count > 1)))
            )
    return sheet
