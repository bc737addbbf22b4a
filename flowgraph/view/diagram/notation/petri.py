"""A netlist as the sheet of a Petri net."""

from __future__ import annotations

from collections.abc import Mapping

from flowgraph.model.netlist import Link, Netlist
from flowgraph.model.petri import Place, petri_net
from flowgraph.model.tokens import Token, show_queue
from flowgraph.view.diagram.scene import Shape
from flowgraph.view.diagram.sheet import End, Sheet, Wire


def net_sheet(
    netlist: Netlist, marking: Mapping[Link, tuple[Token, ...]], turns: Mapping[str, int]
) -> Sheet:
    """A bar for each step of each trace, and a circle for each edge and each turn."""
    net, sheet = petri_net(netlist, {link: len(x) for link, x in marking.items()}, turns), Sheet()
    for k, place in enumerate(net.places):
        sheet.parts["place", k] = _circle(place, marking)
        if place.terminal and place.link is not None and place.role == "edge":
            is_input = place.link.source.actor is None
            (sheet.inputs if is_input else sheet.outputs).append(("place", k))
    for k, step in enumerate(net.transitions):
        has_one_function = len(step.actor.behaviour.functions) == 1
        name = step.actor.name if has_one_function else f"{step.actor.name}\n{step.function}"
        sheet.parts[k] = Shape(
            "transition", 7 + 30j, caption=name, path=step.actor.path, members=(step.function,)
        )
        for arcs, is_taken in ((step.takes, True), (step.gives, False)):
            for index, weight in arcs.items():
                arc, place = str(len(sheet.wires)), net.places[index]
                circle, bar = End(("place", index), arc), End(k, arc)
                sheet.wires.append(
                    Wire(
                        circle if is_taken else bar,
                        bar if is_taken else circle,
                        note=str(weight) if weight > 1 else "",
                        holds_state=not is_taken and _holds_state(place),
                        is_dashed=place.role != "edge",
                    )
                )
    return sheet


def _circle(place: Place, marking: Mapping[Link, tuple[Token, ...]]) -> Shape:
    count = "●" * place.tokens if place.tokens <= 2 else str(place.tokens)
    if place.link is None or place.role != "edge":
        return Shape("turn", 22 + 22j, caption=place.terminal, detail=count)
    caption = place.terminal or show_queue(marking[place.link], 3)
    return Shape("place", 26 + 26j, caption=caption, detail=count)


def _holds_state(place: Place) -> bool:
    if place.role == "turn":
        return place.is_first
    return place.role == "room" or bool(place.link and place.link.initial)
