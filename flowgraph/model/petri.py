"""A netlist as a place-transition net."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from flowgraph.model.netlist import Actor, Link, Netlist, Pin

_PlacesAtPins: TypeAlias = Mapping[Pin, list[tuple[int, int | None]]]
"""For each edge at a port: the number of its place, and that of the place for its room."""


class Place(NamedTuple):
    """The tokens on an ``"edge"``, the ``"room"`` left on it, or a node's ``"turn"`` in its trace."""

    name: str
    role: str
    tokens: int
    link: Link | None = None
    terminal: str = ""  # the input or output that it belongs to
    is_first: bool = False  # the turn at which a cycle starts


class Transition(NamedTuple):
    """One step of a trace, with the weights of its arcs by the number of the place."""

    name: str
    actor: Actor
    function: str
    takes: Counter[int]
    gives: Counter[int]


class Net(NamedTuple):
    places: list[Place]
    transitions: list[Transition]


def petri_net(netlist: Netlist, marking: Mapping[Link, int], turns: Mapping[str, int]) -> Net:
    """``turns`` has each node's place in its trace. Functions chosen by the data share one turn."""
    net = Net([], [])
    at_pin: dict[Pin, list[tuple[int, int | None]]] = defaultdict(list)
    for link in netlist.links:
        terminal = next((pin.port for pin in (link.source, link.target) if pin.actor is None), "")
        tokens, room = _add(net, Place(link.name, "edge", marking[link], link, terminal)), None
        if link.capacity is not None:
            free = link.capacity - marking[link]
            room = _add(net, Place(f"room on {link.name}", "room", free, link))
        at_pin[link.source].append((tokens, room))
        at_pin[link.target].append((tokens, room))
    for actor in netlist.actors:
        _add_actor(net, actor, turns.get(actor.name, 0), at_pin)
    return net


def _add(net: Net, place: Place) -> int:
    net.places.append(place)
    return len(net.places) - 1


def _add_actor(net: Net, actor: Actor, turn: int, at_pin: _PlacesAtPins) -> None:
    """A transition for each step of a trace, and places that pass the turn from one to the next."""
    pattern = actor.behaviour.pattern
    steps = (
        list(actor.behaviour.functions) if pattern is None else [*pattern.prefix, *pattern.cycle]
    )
    loop = len(pattern.prefix) if pattern else 0
    is_free = pattern is not None and not pattern.prefix and len(steps) == 1
    count = 0 if is_free else len(steps) if pattern else 1
    own = [
        _add(net, Place(f"{actor.name}, turn {k}", "turn", int(k == turn), is_first=k == loop))
        for k in range(count)
    ]
    for k, name in enumerate(steps):
        title = f"{actor.name}, {k}: {name}" if len(steps) > 1 else actor.name
        step = _transition(title, actor, name, at_pin)
        if own:
            step.takes[own[k % count]] += 1
            if (following := k + 1 if k + 1 < count else loop) < count:
                step.gives[own[following]] += 1
        net.transitions.append(step)


def _transition(title: str, actor: Actor, name: str, at_pin: _PlacesAtPins) -> Transition:
    """A function's arcs to its edges. Room on an edge moves against its tokens."""
    step = Transition(title, actor, name, Counter(), Counter())
    function = actor.behaviour.functions[name]
    for ports, forward, backward in (
        (function.reads, step.takes, step.gives),
        (function.writes, step.gives, step.takes),
    ):
        for use in ports:
            for tokens, room in at_pin.get(Pin(actor, use.port), ()):
                forward[tokens] += use.tokens
                if room is not None:
                    backward[room] += use.tokens
    return step
