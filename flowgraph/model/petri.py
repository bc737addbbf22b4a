"""A netlist as a place-transition net."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from flowgraph.model.netlist import Actor, Link, Netlist, Pin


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

    def add(place: Place) -> int:
        net.places.append(place)
        return len(net.places) - 1

    at_pin: dict[Pin, list[tuple[int, int | None]]] = defaultdict(list)
    for link in netlist.links:
        terminal = next((pin.port for pin in (link.source, link.target) if pin.actor is None), "")
        tokens, room = add(Place(link.name, "edge", marking[link], link, terminal)), None
        if link.capacity is not None:
            room = add(Place(f"room on {link.name}", "room", link.capacity - marking[link], link))
        at_pin[link.source].append((tokens, room))
        at_pin[link.target].append((tokens, room))
    for actor in netlist.actors:
        pattern = actor.behaviour.pattern
        steps = (
            list(actor.behaviour.functions)
            if pattern is None
            else [*pattern.prefix, *pattern.cycle]
        )
        loop = len(pattern.prefix) if pattern else 0
        is_free = pattern is not None and not pattern.prefix and len(steps) == 1
        count = 0 if is_free else len(steps) if pattern else 1
        now = turns.get(actor.name, 0)
        own = [
            add(Place(f"{actor.name}, turn {k}", "turn", int(k == now), is_first=k == loop))
            for k in range(count)
        ]
        for k, name in enumerate(steps):
            step = Transition(
                f"{actor.name}, {k}: {name}" if len(steps) > 1 else actor.name,
                actor,
                name,
                Counter(),
                Counter(),
            )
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
            if own:
                step.takes[own[k % count]] += 1
                if (following := k + 1 if k + 1 < count else loop) < count:
                    step.gives[own[following]] += 1
            net.transitions.append(step)
    return net
