"""Token rates, and the regions of a graph in which they balance."""

from __future__ import annotations

import bisect
import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

from flowgraph.model.behaviour import Behaviour
from flowgraph.model.errors import GraphError, counted
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.node import Function

Member: TypeAlias = Actor | str
"""An actor, or the name of an input of the graph."""


class Rhythm:
    """The token counts of a node whose firings are known in advance."""

    def __init__(self, prefix: list[Function], cycle: list[Function]) -> None:
        self.prefix, self.cycle = prefix, cycle
        self.per_cycle: dict[str, int] = {}
        for function in cycle:
            for use in function.reads + function.writes:
                self.per_cycle[use.port] = self.per_cycle.get(use.port, 0) + use.tokens
        self._totals: dict[str, list[int]] = {}

    def _running(self, port: str) -> list[int]:
        """Tokens moved before each firing of the prefix and the first cycle, and after them."""
        if port not in self._totals:
            counts = (
                sum(use.tokens for use in each.reads + each.writes if use.port == port)
                for each in self.prefix + self.cycle
            )
            self._totals[port] = [0, *itertools.accumulate(counts)]
        return self._totals[port]

    def moved(self, port: str, firings: int) -> int:
        """How many tokens pass a port in the first ``firings`` firings."""
        cycles = max(0, firings - len(self.prefix)) // len(self.cycle)
        rest = firings - cycles * len(self.cycle)
        return cycles * self.per_cycle[port] + self._running(port)[rest]

    def firings_within(self, port: str, tokens: int) -> int:
        """How many firings come before the first that uses a port after ``tokens`` have passed."""
        totals = self._running(port)
        # Find the first boundary between firings with that many moved, then the port's next use.
        cycles = max(0, tokens - totals[len(self.prefix)] - 1) // self.per_cycle[port]
        reached = totals[bisect.bisect_left(totals, tokens - cycles * self.per_cycle[port])]
        if reached == totals[-1]:
            cycles, reached = cycles + 1, totals[len(self.prefix)]
        return cycles * len(self.cycle) + bisect.bisect_right(totals, reached) - 1


def rhythm_of(behaviour: Behaviour) -> Rhythm | None:
    """None where the token counts depend on the data."""
    functions, pattern = behaviour.functions, behaviour.pattern
    if pattern is not None:
        return Rhythm([functions[n] for n in pattern.prefix], [functions[n] for n in pattern.cycle])
    counts = {frozenset(use[:2] for use in f.reads + f.writes) for f in functions.values()}
    return Rhythm([], [next(iter(functions.values()))]) if len(counts) == 1 else None


def _rhythms(actors: Iterable[Actor]) -> dict[Actor, Rhythm | None]:
    """Actors with the same pattern and ports share one, so its functions tell only their ports."""
    by_kind: dict[Hashable, Rhythm | None] = {}
    by_functions: dict[tuple[int, int], Rhythm | None] = {}  # which is quicker to ask
    rhythms = {}
    for actor in actors:
        behaviour = actor.behaviour
        if (shared := (id(behaviour.pattern), id(behaviour.functions))) not in by_functions:
            ports = [(name, f.reads, f.writes) for name, f in behaviour.functions.items()]
            if (kind := (behaviour.pattern, *ports)) not in by_kind:
                by_kind[kind] = rhythm_of(behaviour)
            by_functions[shared] = by_kind[kind]
        rhythms[actor] = by_functions[shared]
    return rhythms


@dataclass(eq=False)
class Region:
    """Actors and inputs that fixed rates tie together, with their cycles in one period."""

    actors: dict[Actor, int] = field(default_factory=dict)
    inputs: dict[str, int] = field(default_factory=dict)


class Rates:
    """The balance of a netlist. A link is loose if either end has no fixed, positive rate."""

    def __init__(self, netlist: Netlist) -> None:
        self.rhythms = _rhythms(netlist.actors)
        self._all_rhythms = self.rhythms
        self.loose: list[Link] = []
        self.regions: list[Region] = []
        self.region_of: dict[Member, Region] = {}
        ties: dict[Member, list[tuple[Member, int, int, Link]]] = defaultdict(list)
        for link in netlist.links:
            if (target := link.target.actor) is None:
                continue
            written, read = self.per_cycle(link.source), self.per_cycle(link.target)
            if written and read:
                source = member(link.source)
                ties[source].append((target, written, read, link))
                ties[target].append((source, read, written, link))
            else:
                self.loose.append(link)
        members: list[Member] = [*netlist.inputs, *netlist.actors]
        for start in members:
            if start not in self.region_of:
                self._add_region(_balance(start, ties))
        self.firings_of = {
            actor: 0 if rhythm is None else self.region_of[actor].actors[actor] * len(rhythm.cycle)
            for actor, rhythm in self.rhythms.items()
        }

    def alike(self) -> list[list[Actor]]:
        """The actors, in groups that move the same tokens through the same ports in a period."""
        groups: dict[Hashable, list[Actor]] = defaultdict(list)
        for actor, rhythm in self.rhythms.items():
            groups[rhythm or actor, self.firings_of[actor]].append(actor)
        return list(groups.values())

    def _add_region(self, cycles: dict[Member, Fraction | int]) -> None:
        region = Region()
        unit = math.lcm(*{count.denominator for count in cycles.values()})
        for each, count in cycles.items():
            self.region_of[each] = region
            repetitions = count.numerator * (unit // count.denominator)
            if isinstance(each, str):
                region.inputs[each] = repetitions
            else:
                region.actors[each] = repetitions
        self.regions.append(region)

    def within(self, part: Netlist) -> Rates:
        """These rates for a part of the netlist, whose period stays that of the whole."""
        rates = copy.copy(self)
        rates.rhythms = {actor: self.rhythms[actor] for actor in part.actors}
        rates.firings_of = {actor: self.firings_of[actor] for actor in part.actors}
        rates.loose = [link for link in self.loose if link.target.actor in rates.rhythms]
        return rates

    def per_cycle(self, pin: Pin) -> int:
        """Tokens through a port in one cycle of its node; 0 if there is no fixed rate."""
        if pin.actor is None:
            return 1
        rhythm = self._all_rhythms[pin.actor]
        return 0 if rhythm is None else rhythm.per_cycle.get(pin.port, 0)

    def per_period(self, pin: Pin) -> int:
        """Tokens through a port of an actor, or through an input, in one period."""
        region = self.region_of[member(pin)]
        if pin.actor is None:
            return region.inputs[pin.port]
        return region.actors[pin.actor] * self.per_cycle(pin)

    def one_ended(self) -> Link | None:
        """A link of which only one end is in use once the traces repeat."""
        for link in self.loose:
            if self.per_cycle(link.target) or (link.source.actor and self.per_cycle(link.source)):
                return link
        return None

    def firings(self, actor: Actor) -> int:
        """Firings of an actor in one period; 0 if it has no cycle that is known in advance."""
        return self.firings_of[actor]

    @property
    def all_firings(self) -> int:
        """The sum of `firings` over the actors."""
        return sum(self.firings_of.values())


def member(pin: Pin) -> Member:
    """The actor of a pin, or the input that it is."""
    return pin.port if pin.actor is None else pin.actor


def _balance(
    start: Member, ties: dict[Member, list[tuple[Member, int, int, Link]]]
) -> dict[Member, Fraction | int]:
    """Solve the balance equations from one member outward."""
    cycles: dict[Member, Fraction | int] = {start: 1}
    reached = [start]
    for here in reached:
        for there, own, other, link in ties[here]:
            needed = cycles[here] if own == other else cycles[here] * Fraction(own, other)
            if there not in cycles:
                cycles[there] = needed
                reached.append(there)
            elif cycles[there] is not needed and cycles[there] != needed:
                source_first = here == member(link.source)
                written, read = (own, other) if source_first else (other, own)
                ratio = Fraction(
                    cycles[member(link.source)] * written, cycles[member(link.target)] * read
                )
                raise GraphError(
                    f"the rates cannot balance: on the edge {link}, {member(link.source)} writes "
                    f"{counted(ratio.numerator, 'token')} for every {ratio.denominator} that "
                    f"{link.target.actor} reads, at the pace that their other edges set. Tokens "
                    "would pile up or run out. Match the paths with an Upsample or a Downsample."
                )
    return cycles
