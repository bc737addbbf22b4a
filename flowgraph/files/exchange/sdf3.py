"""SDF3 XML: synchronous and cyclo-static dataflow graphs with execution times."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from flowgraph.files.exchange.xml_writing import xml_bytes, xml_text
from flowgraph.model.ends import End, Port
from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.netlist import Pin, flatten_graph
from flowgraph.model.runnable import runnable
from flowgraph.model.wire import Wire
from flowgraph.nodes import Task
from flowgraph.scheduler.timing.durations import Timing

MOST_BYTES, MOST_TOKENS, MOST_PHASES = 20_000_000, 1_000_000, 1_000
MOST_RATES = 2_000_000  # and times: one for each phase of each port and actor


def read_sdf3(contents: bytes) -> Graph:
    """A graph of `Task` nodes. Of several default processors, the last gives the time."""
    try:
        root = ElementTree.fromstring(contents, forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(
            "it has a DTD or entities, which SDF3 does not use. Remove the <!DOCTYPE>."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise DataError(f"it is not well-formed XML: {error}. Mend it there.") from None
    body = next(
        (
            x
            for kind in ("sdf", "csdf")
            for x in root.iterfind(f"{{*}}applicationGraph/{{*}}{kind}")
        ),
        None,
    )
    if body is None:
        raise DataError(
            "it has no <applicationGraph> with an <sdf> or <csdf> in it. Give an SDF3 graph."
        )
    times, listed = {}, 0
    for properties in root.iterfind("{*}applicationGraph/*/{*}actorProperties"):
        processors = properties.findall("{*}processor")
        defaults = [x for x in processors if x.get("default", "").strip().lower() in ("true", "1")]
        for processor in (defaults or processors[:1])[-1:]:
            if (time := processor.find("{*}executionTime")) is not None:
                times[_attribute(properties, "actor")] = phases = _numbers(time, "time", float)
                _check_rates(listed := listed + len(phases))
    graph = Graph(body.get("name") or "sdf")
    actors, rates_in_all = [], 0
    for actor in body.iterfind("{*}actor"):
        name = _attribute(actor, "name")
        sides: dict[str, dict[str, Any]] = {"in": {}, "out": {}}
        ports, longest = actor.findall("{*}port"), len(times.get(name, [1]))
        for port in ports:
            side, rates = (
                sides.get(_attribute(port, "type").strip().lower()),
                _numbers(port, "rate", int),
            )
            if side is None or _attribute(port, "name") in side or not any(rates):
                raise DataError(
                    f"port {port.get('name')!r} of {name!r} is not valid. "
                    "Give it its own name, the type in or out, and a rate."
                )
            side[_attribute(port, "name")] = rates
            longest = max(longest, len(rates))
            _check_rates(rates_in_all + longest * len(ports))
        rates_in_all += longest * len(ports)
        actors.append((name, sides))
    known: dict[tuple[str, str], End] = {}
    for name, sides in actors:
        graph.add(Task(sides["in"], sides["out"], time=times.get(name, 1)), name=name)
        for direction, end in (("in", Port), ("out", Wire)):
            known |= {(name, each): end(graph, name, each) for each in sides[direction]}
    total = 0
    for channel in body.iterfind("{*}channel"):
        ends = []
        for side_name in ("src", "dst"):
            if (name := _attribute(channel, f"{side_name}Actor")) not in graph.nodes:
                raise DataError(
                    f"channel {channel.get('name')!r} names the actor {name!r}. Define that actor."
                )
            port_name = _attribute(channel, f"{side_name}Port")
            ends.append(
                known[name, port_name]
                if (name, port_name) in known
                else graph.nodes[name][port_name]
            )
        tokens = sum(_numbers(channel, "initialTokens", int)) if channel.get("initialTokens") else 0
        if (total := total + tokens) > MOST_TOKENS:
            raise DataError(f"it has over {MOST_TOKENS:,} initial tokens. Give fewer.")
        source, target = ends
        assert isinstance(source, Wire)
        graph.connect(source, target, initial=np.zeros(tokens))
    flatten_graph(graph)
    return graph


def _check_rates(count: int) -> None:
    if count > MOST_RATES:
        raise DataError(f"it has over {MOST_RATES:,} rates or times, over all phases. Give fewer.")


def _attribute(element: Element, name: str) -> str:
    if not (value := element.get(name)):
        raise DataError(
            f"a <{element.tag}> ({element.get('name', 'unnamed')}) has no {name}. Give it one."
        )
    return value


def _numbers(element: Element, name: str, kind: type) -> list[Any]:
    """Read ``3``, ``1,0,2`` or ``4*1,2``."""
    text, values = _attribute(element, name), []
    most = MOST_TOKENS if kind is int else math.inf
    try:
        for part in text.split(","):
            count, _, number = part.rpartition("*")
            values += [kind(number)] * min(int(count or 1), MOST_PHASES + 1)
            if len(values) > MOST_PHASES or not 0 <= values[-1] <= most or values[-1] == math.inf:
                raise ValueError
    except (ValueError, IndexError):
        raise DataError(
            f"<{element.tag}> {element.get('name', '')} has {name}={text[:40]!r}. Give at most "
            f"{MOST_PHASES:,} numbers, from 0{f' to {most:,}' if kind is int else ''}, with commas between."
        ) from None
    return values


def write_sdf3(graph: Graph, latency: Any, interval: Any) -> bytes:
    """Inputs and outputs become actors that take no time, and a capacity a channel back."""
    netlist = runnable(graph)
    timing = Timing(netlist, latency, interval)
    cycles, times, exclusive = {}, {}, []
    for actor in netlist.actors:
        pattern = actor.behaviour.pattern
        if pattern is None or pattern.prefix or not pattern.cycle:
            raise GraphError(
                f"the trace of {actor} is not one cycle, and SDF3 has no other kind. Export to PNML."
            )
        cycles[actor], times[actor.name] = (
            pattern.cycle,
            [timing.latency[actor, f] for f in pattern.cycle],
        )
        if any(intervals := [timing.interval[actor, f] for f in pattern.cycle]):
            if intervals != times[actor.name]:
                raise GraphError(
                    f"SDF3 cannot express the interval of {actor}. Make it the latency, or 0."
                )
            exclusive.append(actor)
    kind = "csdf" if any(len(cycle) > 1 for cycle in cycles.values()) else "sdf"
    root = Element("sdf3", type=kind, version="1.0")
    application = SubElement(root, "applicationGraph", name=xml_text(graph.name))
    body = SubElement(application, kind, name=xml_text(graph.name), type=xml_text(graph.name))
    owners: dict[Any, str] = {actor: actor.name for actor in netlist.actors}
    for link in netlist.links:
        for pin in (link.source, link.target):
            if pin.actor is None and pin.port not in owners:
                name = pin.port
                while name in times:
                    name += "'"
                owners[pin.port], times[name] = name, [0.0]
    actors = {
        name: SubElement(body, "actor", name=xml_text(name), type=xml_text(name)) for name in times
    }
    taken: dict[str, set[str]] = defaultdict(set)

    def channel(source: Pin, target: Pin, tokens: int, *, is_turn: bool = False) -> None:
        ends: dict[str, str] = {}
        for side, pin, direction in (("src", source, "out"), ("dst", target, "in")):
            owner, port = owners[pin.actor or pin.port], pin.port
            while port in taken[owner]:
                port += "_"
            taken[owner].add(port)
            functions = (
                [pin.actor.behaviour.functions[f] for f in cycles[pin.actor]] if pin.actor else []
            )
            rates = [
                1 if is_turn else sum(u.tokens for u in f.reads + f.writes if u.port == pin.port)
                for f in functions
            ]
            SubElement(
                actors[owner],
                "port",
                name=xml_text(port),
                type=direction,
                rate=",".join(map(str, rates or [1])),
            )
            ends |= {f"{side}Actor": xml_text(owner), f"{side}Port": xml_text(port)}
        SubElement(
            body, "channel", {"name": f"channel{len(body)}", **ends, "initialTokens": str(tokens)}
        )

    for link in netlist.links:
        channel(link.source, link.target, len(link.initial))
        if link.capacity is not None and link.source.actor is not link.target.actor:
            channel(link.target, link.source, link.capacity - len(link.initial))
            if link.target.actor and any(times[link.target.actor.name]):
                warnings.warn(
                    f"SDF3 frees the room on {link.name} only when the reader ends, so the period may be "
                    "longer there. Allow for that in the capacity.",
                    stacklevel=stack_level(),
                )
    for actor in exclusive:
        channel(Pin(actor, "turn"), Pin(actor, "turn"), 1, is_turn=True)
    properties = SubElement(application, f"{kind}Properties")
    for name, phases in times.items():
        processor = SubElement(
            SubElement(properties, "actorProperties", actor=xml_text(name)),
            "processor",
            type="default",
            default="true",
        )
        SubElement(
            processor,
            "executionTime",
            time=",".join(repr(time).removesuffix(".0") for time in phases),
        )
    return xml_bytes(root)
