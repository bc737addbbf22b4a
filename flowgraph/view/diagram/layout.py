"""From a graph to a scene. Each nested graph is laid out by itself, and then framed."""

from __future__ import annotations

import itertools

from flowgraph.model.contents import levels, node_count
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Link, Netlist
from flowgraph.model.petri import petri_net
from flowgraph.model.tokens import Token, show_queue
from flowgraph.view.diagram.flow_layout import place_by_flow
from flowgraph.view.diagram.grid_layout import place_on_grid
from flowgraph.view.diagram.scene import EdgeKey, Line, Path, Scene, Shape
from flowgraph.view.diagram.sheet import Sheet, Style, Wire, sheet_of

_DEEPEST = 50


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


def lay_out(graph: Graph, style: Style, path: Path = ()) -> Scene:
    insides = {}
    if len(path) < min(style.depth, _DEEPEST) and len(graph.nodes) <= style.max_nodes:
        nested = {
            name: each.node for name, each in graph.nodes.items() if isinstance(each.node, Graph)
        }
        insides = {name: lay_out(inner, style, (*path, name)) for name, inner in nested.items()}
    return _placed(sheet_of(graph, path, style, insides))


def _placed(sheet: Sheet) -> Scene:
    forks = []
    if sheet.places:
        forks = place_on_grid(sheet)
    elif sheet.parts:
        place_by_flow(sheet)
    terminals = {
        key[0]: sheet.parts[key] for key in sheet.inputs + sheet.outputs if isinstance(key, tuple)
    }
    scene = Scene([*sheet.parts.values(), *forks], [wire.line for wire in sheet.wires], terminals)
    for wire in sheet.wires:
        wire.line.has_arrow &= wire.target not in sheet.insides
        if wire.is_subtracted:
            end, heading = wire.line.at(1.0)
            scene.shapes.append(
                Shape("sign", 8 + 8j, "\N{MINUS SIGN}", centre=end - heading * (7 + 8j))
            )
    for key, inside in sheet.insides.items():
        moved = inside.moved(sheet.parts[key].centre)
        scene.shapes += moved.shapes
        scene.lines += moved.lines
    return scene


def visible_edge(link: Link, keys: set[EdgeKey | None], prefix: Path = ()) -> EdgeKey | None:
    """The last stretch of a link that a picture of the graph at ``prefix`` shows."""
    stretches = (
        (path[len(prefix) :], node, port)
        for path, node, port in link.route
        if path[: len(prefix)] == prefix
    )
    return next((key for key in stretches if key in keys), None)


def lay_out_net(
    netlist: Netlist, marking: dict[Link, tuple[Token, ...]], turns: dict[str, int]
) -> Scene:
    """The Petri net: a bar for each step of each trace, and a circle for each edge and turn."""
    net, sheet = petri_net(netlist, {link: len(x) for link, x in marking.items()}, turns), Sheet()
    for k, place in enumerate(net.places):
        text = "●" * place.tokens if place.tokens <= 2 else str(place.tokens)
        caption = (
            "" if place.link is None or place.role != "edge" else show_queue(marking[place.link], 3)
        )
        size = 24 + 24j if place.role == "edge" else 17 + 17j
        sheet.parts["place", k] = Shape(
            "place" if place.role == "edge" else "turn", size, text, place.terminal or caption
        )
    for k, step in enumerate(net.transitions):
        name = (
            step.actor.name
            if len(step.actor.behaviour.functions) == 1
            else f"{step.actor.name}\n{step.function}"
        )
        sheet.parts[k] = Shape(
            "transition", 7 + 30j, caption=name, path=step.actor.path, members=(step.function,)
        )
        for arcs, is_input in ((step.takes, True), (step.gives, False)):
            for index, weight in arcs.items():
                ends = (("place", index), k) if is_input else (k, ("place", index))
                place = net.places[index]
                line = Line([], note=str(weight) * (weight > 1), is_dashed=place.role != "edge")
                holds = (
                    place.role == "room"
                    or (place.role == "turn" and place.is_first)
                    or bool(place.link and place.link.initial)
                )
                sheet.wires.append(
                    Wire(ends[0], "", ends[1], "", line, closes_loop=holds and not is_input)
                )
    return _placed(sheet)
