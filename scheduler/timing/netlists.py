"""A graph's netlist as it is timed: its limits, and other capacities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from flowgraph.model.errors import DataError, GraphError, suggestion, whole
from flowgraph.model.netlist import Link, Netlist
from flowgraph.scheduler.tokens.rates import Rates

Capacities: TypeAlias = int | Mapping[str, int | None]
"""One size for all the edges between nodes, or sizes by the name of the edge."""

MOST_FIRINGS, MOST_TOKENS = 200_000, 20_000_000
"""The largest period that is analysed or timed."""


def check_period(netlist: Netlist, rates: Rates) -> None:
    """Refuse a period that is past the limits."""
    tokens = sum(rates.per_period(link.source) for link in netlist.links)
    if sum(map(rates.firings, netlist.actors)) > MOST_FIRINGS or tokens > MOST_TOKENS:
        raise GraphError(
            f"one period has over {MOST_FIRINGS:,} firings or {MOST_TOKENS:,} tokens, the most in "
            f"{max(netlist.actors, key=rates.firings)}. Choose rates with larger common divisors."
        )


def is_inner(link: Link) -> bool:
    """Whether a link runs between two nodes."""
    return link.source.actor is not None and link.target.actor is not None


def with_capacities(netlist: Netlist, capacities: Capacities | None) -> Netlist:
    """The netlist with other capacities: by the name of an edge, or one for all between nodes."""
    if capacities is None:
        return netlist
    inner = {link.name: link for link in netlist.links if is_inner(link)}
    if not isinstance(capacities, Mapping):
        size = whole("capacity", capacities, 1)
        capacities = {name: max(size, len(link.initial)) for name, link in inner.items()}
    changed = {}
    for name, capacity in capacities.items():
        if name not in inner and any(link.name == name for link in netlist.links):
            raise DataError(
                f"{name} is at an input or output, where samples can always wait. Leave it out."
            )
        if name not in inner:
            raise DataError(
                f"capacity names {name!r}, which is no edge between two nodes.{suggestion(name, inner)}"
            )
        least = max(1, len(inner[name].initial))
        changed[inner[name]] = replace(
            inner[name],
            capacity=capacity
            if capacity is None
            else whole(f"the capacity of {name}", capacity, least),
        )
    return replace(netlist, links=[changed.get(link, link) for link in netlist.links])
