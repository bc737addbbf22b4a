"""How far each node may run ahead.

A source, a delay or an initial token lets a node fire without fresh input. Each such port is a
gate. A region has a clock, counted in periods, and no firing starts on a gate's tokens beyond it.
That is why N samples in give N samples out, and why sources stop.

A region's clock is the first of these that it has:

- its inputs: as far as all of them have been fed;
- the data-dependent nodes upstream: as far as all of them have delivered;
- the data-dependent nodes that it serves: one period more whenever they wait for it alone;
- the clock of the whole graph: its inputs, or else ``steps``.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from flowgraph.loading import LazyModule
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.stages import Varying
from flowgraph.scheduler.tokens.rates import Rates, Region, Rhythm, member

if TYPE_CHECKING:
    import networkx as nx
else:
    nx = LazyModule("networkx")


@dataclass(eq=False)
class Clock:
    """The gates of a region, and what sets its time."""

    region: Region
    gates: dict[Actor, list[tuple[str, int]]] = field(default_factory=dict)  # tokens a period
    alike: list[list[Actor]] = field(
        default_factory=list
    )  # the gated actors, in groups of one limit
    upstream: list[Link] = field(default_factory=list)
    on_demand: bool = False
    stages: Fraction | None = None  # the periods for which its coefficients last

    @property
    def is_free(self) -> bool:
        """Whether it follows the clock of the whole graph."""
        return not (self.region.inputs or self.upstream or self.on_demand)


class Pacing:
    """The clocks of a netlist."""

    def __init__(self, netlist: Netlist, rates: Rates) -> None:
        self.rates = rates
        clocks = {region: Clock(region) for region in rates.regions}
        gates = [link.target for link in netlist.links if link.initial]
        for actor, rhythm in rates.rhythms.items():
            if rhythm is not None and _can_run_ahead(actor, rhythm):
                gates += [Pin(actor, port) for port in actor.behaviour.outputs]
        for pin in gates:
            if pin.actor is not None and (rate := rates.per_period(pin)):
                clock = clocks[rates.region_of[pin.actor]]
                clock.gates.setdefault(pin.actor, []).append((pin.port, rate))
        if rates.loose:
            self._follow_loose_links(clocks)
        self.clocks = [clock for clock in clocks.values() if clock.gates]
        self.clock_of = {actor: clock for clock in self.clocks for actor in clock.gates}
        for clock in self.clocks:
            groups: dict[Hashable, list[Actor]] = {}
            for actor, ports in clock.gates.items():
                groups.setdefault((rates.rhythms[actor], *ports), []).append(actor)
            clock.alike = list(groups.values())
            if not clock.region.inputs:
                clock.stages = self._stages(clock.region)
        self.input_rates = {name: rates.per_period(Pin(None, name)) for name in netlist.inputs}
        self.timed_inputs = self._timed_inputs(netlist)

    def _follow_loose_links(self, clocks: dict[Region, Clock]) -> None:
        rates = self.rates
        ends = [
            (rates.region_of[member(link.source)], rates.region_of[member(link.target)])
            for link in rates.loose
        ]
        flow: nx.DiGraph[Region] = nx.DiGraph(ends)
        loop_of = {
            region: k
            for k, loop in enumerate(nx.strongly_connected_components(flow))
            for region in loop
        }
        for link, (source, target) in zip(rates.loose, ends, strict=True):
            fed_by_inputs = bool(target.inputs)
            if (
                rates.per_cycle(link.target)
                and loop_of[source] != loop_of[target]
                and not fed_by_inputs
            ):
                clocks[target].upstream.append(link)
        for link, (source, _) in zip(rates.loose, ends, strict=True):
            if rates.per_cycle(link.source) and clocks[source].is_free:
                clocks[source].on_demand = True

    def _timed_inputs(self, netlist: Netlist) -> list[str]:
        """The inputs that carry a signal, rather than a few tokens for the prefix of a trace."""
        once = {
            link
            for link in self.rates.loose
            if link.target.actor and self.rates.rhythms[link.target.actor] is not None
        }
        if not once:
            return list(netlist.inputs)
        lasting = {link.source for link in netlist.links if link not in once}
        brief = {link.source for link in once} - lasting
        return [name for name in netlist.inputs if Pin(None, name) not in brief]

    def _stages(self, region: Region) -> Fraction | None:
        """How long the sources of a region last; failing those, its other coefficients."""
        spans = [
            (not actor.behaviour.inputs, Fraction(value.length, rate))
            for actor in region.actors
            for name, value in actor.behaviour.coefficients.items()
            if isinstance(value, Varying) and value.length is not None
            if (rate := self.rates.per_period(Pin(actor, name)))
        ]
        return max(spans)[1] if spans else None

    def natural_steps(self) -> Fraction | None:
        """The periods for which a graph without inputs runs by itself; None if it never ends."""
        free = [clock for clock in self.clocks if clock.is_free]
        spans = [clock.stages for clock in free if clock.stages is not None]
        return max(spans, default=None if free else Fraction(0))

    def limit(self, actor: Actor, time: Fraction) -> int:
        """How many firings a gated actor may have made when its clock shows ``time``."""
        rhythm = self.rates.rhythms[actor]
        assert rhythm is not None
        return min(
            rhythm.firings_within(port, math.ceil(time * rate))
            for port, rate in self.clock_of[actor].gates[actor]
        )


def _can_run_ahead(actor: Actor, rhythm: Rhythm) -> bool:
    if rhythm.prefix:
        return True
    for function in rhythm.cycle:
        for use in function.reads:
            if use.port not in actor.behaviour.coefficients:
                return False
        if function.writes:
            return True
    return False
