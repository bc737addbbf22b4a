"""Cutting a graph at the nodes that stay on tokens, into regions that compile."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from flowgraph.loading import LazyModule
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.scheduler.tokens.pacing import Clock, Pacing
from flowgraph.scheduler.tokens.rates import Rates

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = LazyModule("networkx")


class Cut:
    """Some actors as a netlist of their own, whose inputs and outputs are the links that were cut.

    Links that bring the same tokens at the same rate make one input.
    """

    def __init__(self, whole: Netlist, rates: Rates, members: Collection[Actor]) -> None:
        self.links: dict[Link, Link] = {}  # of the whole by those of the part, apart from exits
        self.entries: dict[str, list[Link]] = defaultdict(list)  # links of the part
        self.exits: dict[str, list[Link]] = defaultdict(list)  # links of the whole
        names: dict[tuple[Pin, int], str] = {}
        leaving: dict[str, Link] = {}
        for link in whole.links:
            if link.source.actor in members and link.target.actor in members:
                self.links[link] = link
            elif link.target.actor in members:
                name = names.setdefault(
                    (link.source, rates.per_period(link.target)), str(len(names))
                )
                entry = replace(link, source=Pin(None, name))
                self.links[entry] = link
                self.entries[name].append(entry)
            elif link.source.actor in members:
                name = names.setdefault((link.source, 0), str(len(names)))
                leaving[name] = replace(link, target=Pin(None, name), initial=())
                self.exits[name].append(link)
        actors = [actor for actor in whole.actors if actor in members]
        links = [*self.links, *leaving.values()]
        self.netlist = Netlist(whole.name, tuple(self.entries), tuple(self.exits), actors, links)


class Quota(Pacing):
    """Each actor fires just as often as a period asks, wherever in its trace it starts."""

    def __init__(self, netlist: Netlist) -> None:
        super().__init__(netlist, Rates(netlist))
        (region,) = self.rates.regions
        clock = Clock(region, {actor: [] for actor in netlist.actors})
        clock.alike = self.rates.alike()
        self.clocks, self.clock_of = [clock], dict.fromkeys(netlist.actors, clock)

    def limit(self, actor: Actor, time: Fraction) -> int:
        return math.floor(time) * self.rates.firings(actor)


def regions_of(netlist: Netlist, rates: Rates, refused: Collection[Actor]) -> list[set[Actor]]:
    """The largest connected sets of actors that can run a whole block at once, upstream first.

    No path leaves such a set and comes back, so a loop through a node on tokens stays on tokens.
    """
    staying = {*refused, *_without_fixed_rates(netlist, rates)}
    flow: nx.DiGraph[Actor] = nx.DiGraph()
    flow.add_nodes_from(netlist.actors)
    ends = ((link.source.actor, link.target.actor) for link in netlist.links)
    flow.add_edges_from((source, target) for source, target in ends if source and target)
    fed = {link.target.actor for link in netlist.links if link.source.actor is None}
    stages = _stages(flow, staying, fed)
    together: nx.Graph[Actor] = nx.Graph()
    together.add_nodes_from(stages)
    together.add_edges_from(
        (source, target)
        for source, target in flow.edges
        if source in stages and stages[source] == stages.get(target)
    )
    return sorted(nx.connected_components(together), key=lambda region: stages[next(iter(region))])


def _without_fixed_rates(netlist: Netlist, rates: Rates) -> set[Actor]:
    """The actors that choose their functions, leave a port idle, or wait for room on an edge."""
    found = {x for x in netlist.actors if x.behaviour.pattern is None or not rates.firings(x)}
    for link in netlist.links:
        for end in (link.source, link.target):
            if end.actor and (link.capacity is not None or not rates.per_cycle(end)):
                found.add(end.actor)
    return found


def _stages(
    flow: nx.DiGraph[Actor], staying: set[Actor], fed: Collection[Actor | None]
) -> dict[Actor, int]:
    """For each actor that may compile, how many times the token engine has a turn before it.

    What comes of sources alone, such as a parameter, joins the first stage that reads it.
    """
    loops: nx.DiGraph[int] = nx.condensation(flow)
    members: dict[int, set[Actor]] = {k: loops.nodes[k]["members"] for k in loops}
    stays = {k for k in loops if not staying.isdisjoint(members[k])}
    order, stage, free = list(nx.topological_sort(loops)), dict[int, int](), set[int]()
    for k in order:
        before = list(loops.predecessors(k))
        stage[k] = max((stage[j] + (j in stays) for j in before), default=0)
        if k not in stays and free.issuperset(before) and members[k].isdisjoint(fed):
            free.add(k)
    for k in filter(free.__contains__, reversed(order)):
        stage[k] = min((stage[j] for j in loops.successors(k)), default=0)
    return {actor: stage[k] for k in order if k not in stays for actor in members[k]}
