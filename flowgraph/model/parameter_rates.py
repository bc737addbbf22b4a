"""Parameters that are read at several rates.

A parameter is a source, and a source has one rate. So each part of a graph that runs at a rate of
its own gets its own copy of the parameters that it reads, and of what is computed from them alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

from flowgraph.model.contents import parameter_path
from flowgraph.model.location import is_ours
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.stages import Varying
from flowgraph.model.walks import links_into, upstream


def parameter_of(actor: Actor) -> str | None:
    """The path of the parameter that an actor gives, if it is one."""
    name = actor.behaviour.traits.parameter
    return None if name is None else parameter_path(actor.name, name)


def _moves_one_token_a_port(actor: Actor) -> bool:
    behaviour = actor.behaviour
    if behaviour.pattern is None:
        return False
    counts: dict[str, int] = defaultdict(int)
    for name in behaviour.pattern.cycle:
        for use in behaviour.functions[name].reads + behaviour.functions[name].writes:
            counts[use.port] += use.tokens
    return all(counts[port] == 1 for port in behaviour.inputs + behaviour.outputs)


def _can_be_copied(actor: Actor) -> bool:
    """Whether an actor is one of ours that gives the same tokens whenever it gets the same."""
    behaviour = actor.behaviour
    function, *others = behaviour.functions.values()
    return (
        not others
        and not function.stateful
        and is_ours(getattr(function.body, "__module__", None))
        and not any(isinstance(value, Varying) for value in behaviour.coefficients.values())
        and _moves_one_token_a_port(actor)
    )


def settings_of(netlist: Netlist, into: Mapping[Actor | None, list[Link]]) -> set[Actor]:
    """The parameters, what is computed from them alone, and the constants that go into that."""
    readers: dict[Actor | None, list[Actor]] = defaultdict(list)
    for link in netlist.links:
        if link.target.actor and not link.initial and link.capacity is None:
            readers[link.source.actor].append(link.target.actor)
    unsettled = {actor: len(into[actor]) for actor in netlist.actors}
    fixed = [actor for actor, count in unsettled.items() if not count and _can_be_copied(actor)]
    from_parameters = {actor for actor in fixed if parameter_of(actor)}
    for actor in fixed:
        for reader in readers[actor]:
            unsettled[reader] -= 1
            if not unsettled[reader] and _can_be_copied(reader):
                fixed.append(reader)
                if any(link.source.actor in from_parameters for link in into[reader]):
                    from_parameters.add(reader)
    return upstream(from_parameters, into)


class _Domains:
    """The sets of ports that are known to move equally many tokens."""

    def __init__(self, links: Iterable[Link], actors: Iterable[Actor]) -> None:
        self._plain = {actor for actor in actors if _moves_one_token_a_port(actor)}
        self._leaders: dict[Hashable, Hashable] = {}
        for link in links:
            self._leaders[self.of(link.source)] = self.of(link.target)

    def of(self, pin: Pin) -> Hashable:
        """What stands for the set of a port."""
        member: Hashable = pin.actor if pin.actor in self._plain else pin
        while (leader := self._leaders.get(member, member)) != member:
            self._leaders[member] = self._leaders.get(leader, leader)
            member = leader
        return member


def with_parameters_at_each_rate(netlist: Netlist) -> Netlist:
    """The same computation, in which no parameter ties two parts of the graph to one rate."""
    if not any(actor.behaviour.traits.parameter for actor in netlist.actors):
        return netlist
    into = links_into(netlist)
    settings = settings_of(netlist, into)
    domains = _Domains((x for x in netlist.links if x.source.actor not in settings), netlist.actors)
    uses: dict[Hashable, list[Link]] = defaultdict(list)
    for link in netlist.links:
        if link.source.actor in settings and link.target.actor not in settings:
            uses[domains.of(link.target)].append(link)
    needs = [upstream((link.source.actor for link in links), into) for links in uses.values()]
    groups = list(zip(needs, uses.values(), strict=True))
    groups.append((upstream(settings.difference(*needs), into), []))  # what nothing reads

    actors, names = list(netlist.actors), {actor.name for actor in netlist.actors}
    rewired: dict[Link, list[Link]] = defaultdict(list)
    taken: set[Actor] = set()
    for needed, links in groups:
        members = [actor for actor in netlist.actors if actor in needed]
        copies = {actor: _copy(actor, names) for actor in members if actor in taken}
        actors += copies.values()
        taken |= needed
        for link in [*links, *(link for actor in members for link in into[actor])]:
            source, target = (_moved(pin, copies) for pin in (link.source, link.target))
            rewired[link].append(replace(link, source=source, target=target))
    every = [new for link in netlist.links for new in rewired.get(link, [link])]
    return replace(netlist, actors=actors, links=every)


def _copy(actor: Actor, names: set[str]) -> Actor:
    name = actor.name
    while name in names:
        name += "'"
    names.add(name)
    return replace(actor, name=name)


def _moved(pin: Pin, copies: Mapping[Actor, Actor]) -> Pin:
    return Pin(pin.actor and copies.get(pin.actor, pin.actor), pin.port)
