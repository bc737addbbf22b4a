"""Leaving out the nodes that the chosen outputs do not need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flowgraph.model.netlist import Actor, Link, Netlist
from flowgraph.model.walks import links_into, upstream
from flowgraph.scheduler.tokens.rates import Rates, member


def pruned(netlist: Netlist, rates: Rates, outputs: Sequence[str]) -> Netlist:
    """The part of a netlist that gives these outputs, if it runs at the ``rates`` of the whole."""
    into = links_into(netlist)
    exits = [link for link in into[None] if link.target.port in outputs]
    kept = upstream((link.source.actor for link in exits), into)
    while setters := [x.target.actor for x in rates.loose if _sets_a_pace(x, kept, rates)]:
        kept |= upstream(setters, into)
    return replace(
        netlist,
        outputs=tuple(outputs),
        actors=[actor for actor in netlist.actors if actor in kept],
        links=[link for link in netlist.links if link.target.actor in kept or link in exits],
    )


def _sets_a_pace(link: Link, kept: set[Actor], rates: Rates) -> bool:
    """Whether a link without a fixed rate is left out, yet decides how far what is kept runs."""
    target = link.target.actor
    if target is None or target in kept:
        return False
    if link.source.actor is None and rates.rhythms[target] is not None:
        return True  # an input that only serves the start of a trace
    regions = (rates.region_of[member(pin)] for pin in (link.source, link.target))
    return any(not region.inputs and not kept.isdisjoint(region.actors) for region in regions)
