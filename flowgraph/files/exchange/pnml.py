"""A graph as a Petri net in PNML."""

from __future__ import annotations

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from flowgraph.files.exchange.xml_writing import xml_bytes, xml_text
from flowgraph.model.delay_lines import with_lines_opened
from flowgraph.model.graph import Graph
from flowgraph.model.petri import petri_net
from flowgraph.model.runnable import runnable

_GRAMMAR = "http://www.pnml.org/version-2009/grammar/"


def write_pnml(graph: Graph) -> bytes:
    """A place-transition net. Each input is a transition that can always fire."""
    netlist = with_lines_opened(runnable(graph))
    net = petri_net(netlist, {link: len(link.initial) for link in netlist.links}, {})
    root = Element("pnml", xmlns=_GRAMMAR + "pnml")
    top = SubElement(root, "net", id="net", type=_GRAMMAR + "ptnet")

    def labelled(parent: Element, label: str, text: object) -> Element:
        SubElement(SubElement(parent, label), "text").text = xml_text(str(text))
        return parent

    page = SubElement(labelled(top, "name", graph.name), "page", id="page")
    for k, place in enumerate(net.places):
        labelled(
            labelled(SubElement(page, "place", id=f"p{k}"), "name", place.name),
            "initialMarking",
            place.tokens,
        )
    steps: list[tuple[str, Mapping[int, int], Mapping[int, int]]] = [
        (step.name, step.takes, step.gives) for step in net.transitions
    ]
    for name in graph.inputs:
        fed = (k for k, x in enumerate(net.places) if x.link and x.link.source == (None, name))
        steps.append((name, {}, dict.fromkeys(fed, 1)))
    for k, (name, _, _) in enumerate(steps):
        labelled(SubElement(page, "transition", id=f"t{k}"), "name", name)
    for k, (_, takes, gives) in enumerate(steps):
        arcs = [(f"p{p}", f"t{k}", n) for p, n in takes.items()] + [
            (f"t{k}", f"p{p}", n) for p, n in gives.items()
        ]
        for source, target, weight in arcs:
            labelled(
                SubElement(page, "arc", id=source + target, source=source, target=target),
                "inscription",
                weight,
            )
    return xml_bytes(root)
