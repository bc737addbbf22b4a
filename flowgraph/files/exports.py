"""Formats that are only written: PNML nets and VCD waveforms."""

from __future__ import annotations

import io
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import vcd

from flowgraph.files.sdf3 import xml_bytes, xml_text
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import runnable
from flowgraph.model.petri import petri_net
from flowgraph.scheduler.timing.timed_run import TimedSimulation

_GRAMMAR = "http://www.pnml.org/version-2009/grammar/"


def write_pnml(graph: Graph) -> bytes:
    """A place-transition net. Each input is a transition that can always fire."""
    netlist = runnable(graph)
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
    steps: list[tuple[str, Any, Any]] = [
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


def write_vcd(timed: TimedSimulation) -> bytes:
    """A tick is a nanosecond. It shows the firings under way, the tokens on each edge, and outputs."""
    changes: list[tuple[float, tuple[str, str, str], Any]] = []
    for start, end, firing in timed.trace:
        changes += [
            (time, ("nodes", firing.node, "integer"), step)
            for time, step in ((start, 1), (end, -1))
        ]
    changes += [
        (time, ("edges", link.name, "integer"), count) for time, link, count in timed._fills
    ]
    for name, signal in timed.outputs.items():
        for time, token in zip(timed.output_times[name], signal, strict=True):
            parts = {"": token} if np.isrealobj(token) else {"_re": token.real, "_im": token.imag}
            for suffix, part in parts.items():
                changes += [
                    (time, ("outputs", "_".join([name, *map(str, at)]) + suffix, "real"), float(x))
                    for at, x in np.ndenumerate(part)
                ]
    scale = 1 if all(float(time).is_integer() for time, _, _ in changes) else 10**6
    starts = {
        ("edges", link.name, "integer"): len(link.initial)
        for link in timed._machine.queues
        if link.target.actor
    }
    text, variables, names = io.StringIO(), {}, set()
    with vcd.VCDWriter(text, timescale="1 ns" if scale == 1 else "1 fs", date="") as writer:
        for key in dict.fromkeys([*starts, *(key for _, key, _ in changes)]):
            name = re.sub(r"[^A-Za-z0-9_]+", "_", key[1].replace(" -> ", "_to_"))
            while (key[0], name) in names:
                name += "_"
            names.add((key[0], name))
            variables[key] = writer.register_var(key[0], name, key[2], init=starts.get(key, 0))
        levels: dict[Any, Any] = {}
        settled: dict[int, dict[Any, Any]] = {}
        for time, key, value in sorted(changes, key=lambda change: change[0]):
            levels[key] = levels.get(key, 0) + value if key[0] == "nodes" else value
            settled.setdefault(round(time * scale), {})[key] = levels[key]
        for tick, values in settled.items():
            for key, value in values.items():
                writer.change(variables[key], tick, value)
    return text.getvalue().encode()
