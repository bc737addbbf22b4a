"""From a graph to a scene. Each nested graph, and each array, is laid out by itself first."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable
from dataclasses import replace

from flowgraph.model.contents import levels, node_count
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Link
from flowgraph.view.diagram.frames import bordered, framed
from flowgraph.view.diagram.notation.reading import grouped, sheet_of
from flowgraph.view.diagram.notation.repeats import leave_out_repeats
from flowgraph.view.diagram.notation.settings import Settings
from flowgraph.view.diagram.placing.meshes import meshes_in
from flowgraph.view.diagram.placing.places import place
from flowgraph.view.diagram.placing.rails import arrays_in
from flowgraph.view.diagram.placing.tags import make_tags
from flowgraph.view.diagram.scene import NORTH, SOUTH, Box, EdgeKey, Path, Scene, Shape
from flowgraph.view.diagram.sheet import End, Key, Sheet, Style, Wire
from flowgraph.view.diagram.wiring.assembly import assemble

_DEEPEST = 50
_UPRIGHT_PORTS = {"b": NORTH, "b_out": SOUTH}  # of a rotor in a mesh


def readable_depth(graph: Graph, max_nodes: int) -> tuple[int, bool]:
    """The greatest depth that shows no more than ``max_nodes``, and whether graphs stay closed."""
    shown = len(graph.nodes)
    depth = 0
    for inner in itertools.islice(levels(graph), 1, None):
        shown += node_count(inner) - inner.total()
        if shown > max_nodes or depth == _DEEPEST:
            return depth, True
        depth += 1
    return depth, False


def lay_out(graph: Graph, style: Style) -> Scene:
    """The picture of a graph."""
    return _lay_out(graph, style, Settings(graph, (), {}), ())


def _lay_out(graph: Graph, style: Style, settings: Settings, named_outside: Iterable[str]) -> Scene:
    """An output that goes to the picture's output of the same name needs no label of its own."""
    path, insides = settings.path, {}
    if len(path) < min(style.depth, _DEEPEST) and len(graph.nodes) <= style.max_nodes:
        passed_on = [
            (x.source.node, x.source.port)
            for x in graph.edges
            if not path and x.target.node is None and x.source.port == x.target.port
        ]
        for name, placed in graph.nodes.items():
            if isinstance(placed.node, Graph):
                inner = Settings(placed.node, (*path, name), settings.into(name))
                outputs = (port for node, port in passed_on if node == name)
                insides[name] = framed(_lay_out(placed.node, style, inner, outputs), inner.path)
    sheet = sheet_of(graph, settings, style, insides)
    for name in named_outside:
        sheet.parts[name,].caption = ""
    if len(graph.nodes) > min(style.most_repeated, style.max_nodes):
        leave_out_repeats(sheet)
    shown = {shape.path for shape in sheet.parts.values()} - {None}
    return scene_of(grouped(graph, path) if len(shown) > style.max_nodes else sheet)


def scene_of(sheet: Sheet) -> Scene:
    """Place and wire a sheet."""
    if not sheet.places:
        for find in (meshes_in, arrays_in):
            for array in list(find(sheet)):
                _nest(sheet, array, ("array", next(iter(array.parts))))
    make_tags(sheet)
    place(sheet)
    return assemble(sheet)


def _nest(sheet: Sheet, array: Sheet, key: Key) -> None:
    """Draw an array, and make it one part of the sheet, with a port for each signal that crosses."""
    outer, gates = [], {}
    for wire in sheet.wires:
        is_entering, is_leaving = wire.target.part in array.parts, wire.source.part in array.parts
        if is_entering and is_leaving:
            array.wires.append(wire)
        elif is_entering:
            gate = _gate(array, wire.target, array.inputs)
            array.wires.append(replace(wire, source=gate))
            outer.append(
                Wire(wire.source, End(key, gate.port), wire.key, holds_state=wire.holds_state)
            )
        elif is_leaving:
            if wire.source not in gates:
                gates[wire.source] = _gate(array, wire.source, array.outputs)
                array.wires.append(Wire(wire.source, gates[wire.source], wire.key))
            outer.append(replace(wire, source=End(key, gates[wire.source].port)))
        else:
            outer.append(wire)
    array.port_labels, array.signal_names = sheet.port_labels, sheet.signal_names
    scene = scene_of(array)
    bounds = scene.bounds()
    sheet.insides[key] = bordered(scene, Shape("array", bounds.size, centre=bounds.centre))
    sheet.remove(array.parts.keys() & sheet.parts.keys())
    sheet.parts[key], sheet.wires = Shape("array", bounds.size), outer


def _gate(array: Sheet, inner: End, side: list[Key]) -> End:
    """Add an input or an output to an array, in the row of the part that it serves."""
    name = f"gate {len(array.inputs) + len(array.outputs)}"
    side.append((name, "gate"))
    array.parts[side[-1]] = Shape("port", 0j)
    at, box = array.places[inner.part], Box.round(array.places.values())
    if not array.headings and inner.port in _UPRIGHT_PORTS:
        at = box.rim(_UPRIGHT_PORTS[inner.port], at.real) + _UPRIGHT_PORTS[inner.port]
    elif not array.headings and inner.port == "a_out":  # it leaves by the loop at the corner
        at += 0.4 * NORTH
    array.places[side[-1]] = at
    return End(side[-1], name)


def visible_edge(link: Link, keys: Container[EdgeKey | None], prefix: Path = ()) -> EdgeKey | None:
    """The last stretch of a link that a picture of the graph at ``prefix`` shows."""
    stretches = (
        (path[len(prefix) :], node, port)
        for path, node, port in link.route
        if path[: len(prefix)] == prefix
    )
    return next((key for key in stretches if key in keys), None)
