"""Reading SDF3 XML: synchronous and cyclo-static dataflow graphs with execution times."""

from __future__ import annotations

import math
import re
import warnings
from fractions import Fraction
from typing import TypeVar
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from flowgraph.model.ends import End, Port
from flowgraph.model.errors import DataError, listing
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.netlist import flatten_graph
from flowgraph.model.wire import Wire
from flowgraph.nodes import Task

MOST_BYTES, MOST_TOKENS, MOST_PHASES = 20_000_000, 1_000_000, 1_000
MOST_RATES = 2_000_000  # and times: one for each phase of each port and actor

SCALE_NOTE = " The times are ticks multiplied by {}. "
"""The comment in a file whose times had to be scaled, by which reading it gives the ticks back."""

_SCALE = re.compile(f"<!--{SCALE_NOTE}-->".format(r"([1-9]\d{0,400}(?:/[1-9]\d{0,400})?)").encode())
_Number = TypeVar("_Number", int, float)


def read_sdf3(contents: bytes) -> Graph:
    """A graph of `Task` nodes, with the times that SDF3 gives them."""
    root = _parsed(contents)
    bodies = (root.find(f"{{*}}applicationGraph/{{*}}{kind}") for kind in ("sdf", "csdf"))
    body = next((found for found in bodies if found is not None), None)
    if body is None:
        raise DataError(
            "it has no <applicationGraph> with an <sdf> or <csdf> in it. Give an SDF3 graph."
        )
    times = _times(root, [_attribute(actor, "name") for actor in body.iterfind("{*}actor")])
    if note := _SCALE.search(contents):
        times = _unscaled(times, Fraction(note[1].decode()))
    graph = Graph(body.get("name") or "sdf")
    ends: dict[tuple[str, str], End] = {}
    for name, sides in _actors(body, times):
        graph.add(Task(sides["in"], sides["out"], time=times.get(name, 1)), name=name)
        for direction, end in (("in", Port), ("out", Wire)):
            ends |= {(name, port): end(graph, name, port) for port in sides[direction]}
    total = 0
    for channel in body.iterfind("{*}channel"):
        source, target = (_end(graph, ends, channel, side) for side in ("src", "dst"))
        tokens = sum(_numbers(channel, "initialTokens", int)) if channel.get("initialTokens") else 0
        if (total := total + tokens) > MOST_TOKENS:
            raise DataError(f"it has over {MOST_TOKENS:,} initial tokens. Give fewer.")
        if not isinstance(source, Wire):
            raise DataError(
                f"channel {channel.get('name')!r} starts at a port of the type in. Start it at an out."
            )
        graph.connect(source, target, initial=np.zeros(tokens))
    flatten_graph(graph)
    return graph


def _parsed(contents: bytes) -> Element:
    try:
        root: Element = ElementTree.fromstring(contents, forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(
            "it has a DTD or entities, which SDF3 does not use. Remove the <!DOCTYPE>."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise DataError(f"it is not well-formed XML: {error}. Mend it there.") from None
    return root


def _times(root: Element, actors: list[str]) -> dict[str, list[float]]:
    """By actor, the time of its last default processor, or else 0. Empty if the file has no times."""
    if root.find("{*}applicationGraph/*/{*}actorProperties/{*}processor") is None:
        return {}
    times, count = {}, 0
    for properties in root.iterfind("{*}applicationGraph/*/{*}actorProperties"):
        defaults = [
            processor
            for processor in properties.iterfind("{*}processor")
            if processor.get("default", "").strip().lower() in ("true", "1")
        ]
        if defaults and (time := defaults[-1].find("{*}executionTime")) is not None:
            times[_attribute(properties, "actor")] = phases = _numbers(time, "time", float)
            _check_rates(count := count + len(phases))
    if untimed := [name for name in actors if name not in times]:
        warnings.warn(
            f"no default processor gives a time to {listing(untimed)}, so that time is 0, as it is "
            'in SDF3. Mark a processor with default="true", or give the time in latency={name: ...}.',
            stacklevel=stack_level(),
        )
    return times | {name: [0.0] for name in untimed}


def _unscaled(times: dict[str, list[float]], scale: Fraction) -> dict[str, list[float]]:
    try:
        return {name: [float(Fraction(x) / scale) for x in each] for name, each in times.items()}
    except OverflowError:
        raise DataError("its comment scales the times beyond all bounds. Remove it.") from None


def _actors(
    body: Element, times: dict[str, list[float]]
) -> list[tuple[str, dict[str, dict[str, list[int]]]]]:
    """The name of each actor, and its rates by direction and port. No node is made until all fit."""
    actors, rates_in_all = [], 0
    for actor in body.iterfind("{*}actor"):
        name = _attribute(actor, "name")
        sides: dict[str, dict[str, list[int]]] = {"in": {}, "out": {}}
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
    return actors


def _end(graph: Graph, ends: dict[tuple[str, str], End], channel: Element, side: str) -> End:
    if (actor := _attribute(channel, f"{side}Actor")) not in graph.nodes:
        raise DataError(
            f"channel {channel.get('name')!r} names the actor {actor!r}. Define that actor."
        )
    port = _attribute(channel, f"{side}Port")
    return ends[actor, port] if (actor, port) in ends else graph.nodes[actor][port]


def _check_rates(count: int) -> None:
    if count > MOST_RATES:
        raise DataError(f"it has over {MOST_RATES:,} rates or times, over all phases. Give fewer.")


def _attribute(element: Element, name: str) -> str:
    if not (value := element.get(name)):
        raise DataError(
            f"a <{element.tag}> ({element.get('name', 'unnamed')}) has no {name}. Give it one."
        )
    return value


def _numbers(element: Element, name: str, kind: type[_Number]) -> list[_Number]:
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
