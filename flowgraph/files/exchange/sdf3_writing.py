"""Writing a graph as SDF3 XML."""

from __future__ import annotations

import warnings
from collections import defaultdict
from fractions import Fraction
from xml.etree.ElementTree import Comment, Element, SubElement

from flowgraph.files.exchange.sdf3 import SCALE_NOTE
from flowgraph.files.exchange.xml_writing import xml_bytes, xml_text
from flowgraph.model.delay_lines import with_lines_opened
from flowgraph.model.errors import DataError, GraphError, listing
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.netlist import Actor, Netlist, Pin
from flowgraph.model.runnable import runnable
from flowgraph.scheduler.timing.durations import Times, Timing
from flowgraph.scheduler.timing.exact_times import common_divisor

_LONGEST = 2**31 - 1  # SDF3 reads a time as a 32-bit integer


def write_sdf3(graph: Graph, latency: Times | None, interval: Times | None) -> bytes:
    """Inputs and outputs become actors that take no time, and a capacity a channel back."""
    netlist = with_lines_opened(runnable(graph))
    timing = Timing(netlist, latency, interval)
    times = {actor: [timing.latency[actor, f] for f in _cycle(actor)] for actor in netlist.actors}
    in_turn = [actor for actor in netlist.actors if not _may_overlap(actor, timing)]
    scale = _scale([time * timing.grain for phases in times.values() for time in phases])
    document = _Document(netlist, scale)
    for link in netlist.links:
        document.add_channel(link.source, link.target, len(link.initial))
        if link.capacity is not None and link.source.actor is not link.target.actor:
            document.add_channel(link.target, link.source, link.capacity - len(link.initial))
            if link.target.actor and any(times[link.target.actor]):
                warnings.warn(
                    f"SDF3 frees the room on {link.name} only when the reader ends, so the period "
                    "may be longer there. Allow for that in the capacity.",
                    stacklevel=stack_level(),
                )
    for actor in in_turn:
        document.add_channel(Pin(actor, "turn"), Pin(actor, "turn"), 1, is_turn=True)
    document.add_times({a: [int(t * timing.grain * scale) for t in x] for a, x in times.items()})
    return xml_bytes(document.root)


def _cycle(actor: Actor) -> tuple[str, ...]:
    pattern = actor.behaviour.pattern
    if pattern is None or pattern.prefix or not pattern.cycle:
        raise GraphError(
            f"the trace of {actor} is not one cycle, and SDF3 has no other kind. Export to PNML."
        )
    return pattern.cycle


def _may_overlap(actor: Actor, timing: Timing) -> bool:
    """Whether its firings may start at once. The only other choice is one after the other."""
    functions = [(actor, name) for name in _cycle(actor)]
    if not any(timing.interval[function] for function in functions):
        return True
    if any(timing.interval[function] != timing.latency[function] for function in functions):
        raise GraphError(f"SDF3 cannot express the interval of {actor}. Make it the latency, or 0.")
    return False


def _scale(ticks: list[Fraction]) -> Fraction:
    """A factor that makes all times whole and not too long: a power of ten where one does."""
    least, longest = 1 / common_divisor(ticks), max(ticks, default=0)
    if longest * least > _LONGEST:
        raise DataError(
            f"SDF3 takes whole times up to {_LONGEST:,}, and no factor makes these so: "
            f"{listing(sorted(set(map(float, ticks))))}. Round them to fewer digits."
        )
    scale = Fraction(1)
    while scale % least and longest * scale <= _LONGEST:
        scale *= 10
    if longest * scale > _LONGEST:
        scale = least
    if scale != 1:
        warnings.warn(
            f"SDF3 takes whole times up to {_LONGEST:,}, so they are multiplied by {scale} in the "
            "file. Divide the periods that SDF3 finds by that. fg.load undoes it.",
            stacklevel=stack_level(),
        )
    return scale


class _Document:
    """The XML, which starts with an actor for each node, input and output."""

    def __init__(self, netlist: Netlist, scale: Fraction) -> None:
        self.kind = "csdf" if any(len(_cycle(actor)) > 1 for actor in netlist.actors) else "sdf"
        self.root, title = Element("sdf3", type=self.kind, version="1.0"), xml_text(netlist.name)
        self.application = SubElement(self.root, "applicationGraph", name=title)
        self.body = SubElement(self.application, self.kind, name=title, type=title)
        if scale != 1:
            self.root.append(Comment(SCALE_NOTE.format(scale)))
        self.actors: dict[Actor | str, Element] = {}
        self.ports: dict[Actor | str, set[str]] = defaultdict(set)
        pins = (pin for link in netlist.links for pin in (link.source, link.target))
        terminals = dict.fromkeys(pin.port for pin in pins if pin.actor is None)
        owners: list[Actor | str] = [*netlist.actors, *terminals]
        names: set[str] = set()
        for owner in owners:
            name = _claim(owner if isinstance(owner, str) else owner.name, names, "'")
            self.actors[owner] = SubElement(self.body, "actor", name=name, type=name)

    def add_channel(self, source: Pin, target: Pin, tokens: int, *, is_turn: bool = False) -> None:
        """Add a channel with a new port at each end. A turn moves one token in every phase."""
        attributes = {"name": f"channel{len(self.body)}"}
        for side, pin, direction in (("src", source, "out"), ("dst", target, "in")):
            owner = pin.actor or pin.port
            port = _claim(pin.port, self.ports[owner], "_")
            rates = ",".join("1" if is_turn else str(rate) for rate in _rates(pin))
            SubElement(self.actors[owner], "port", name=port, type=direction, rate=rates)
            attributes |= {f"{side}Actor": self.actors[owner].attrib["name"], f"{side}Port": port}
        SubElement(self.body, "channel", attributes, initialTokens=str(tokens))

    def add_times(self, times: dict[Actor, list[int]]) -> None:
        """Give each actor a default processor, with a time for each phase."""
        properties = SubElement(self.application, f"{self.kind}Properties")
        for owner, element in self.actors.items():
            own = SubElement(properties, "actorProperties", actor=element.attrib["name"])
            processor = SubElement(own, "processor", type="default", default="true")
            phases = [0] if isinstance(owner, str) else times[owner]
            SubElement(processor, "executionTime", time=",".join(map(str, phases)))


def _rates(pin: Pin) -> list[int]:
    """The tokens through a port in each phase."""
    if pin.actor is None:
        return [1]
    functions = [pin.actor.behaviour.functions[name] for name in _cycle(pin.actor)]
    return [sum(u.tokens for u in f.reads + f.writes if u.port == pin.port) for f in functions]


def _claim(name: str, taken: set[str], mark: str) -> str:
    """The name as XML text, with marks added until it is a new one."""
    name = xml_text(name)
    while name in taken:
        name += mark
    taken.add(name)
    return name
