"""How long each function takes, and how large each FIFO is."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from flowgraph.model.errors import DataError, GraphError, suggestion, whole
from flowgraph.model.netlist import Actor, Link, Netlist
from flowgraph.model.selection import select
from flowgraph.scheduler.tokens.rates import Rates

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


def duration(what: str, value: Any) -> float:
    """Check a time."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{what} is {value!r}. Give a time in ticks, 0 or more.")
    return float(value)


class Timing:
    """A firing's results arrive ``latency`` after it starts; the next may start after ``interval``."""

    def __init__(self, netlist: Netlist, latency: Any, interval: Any) -> None:
        self.latency = _by_function("latency", latency, netlist, None)
        self.interval = _by_function("interval", interval, netlist, self.latency)


def _by_function(
    option: str, given: Any, netlist: Netlist, latencies: Mapping[tuple[Actor, str], float] | None
) -> dict[tuple[Actor, str], float]:
    table = given if isinstance(given, Mapping) else {}
    keys, times = select(option, table, netlist.actors), {}
    for actor in netlist.actors:
        node: Any = actor.node
        for function in actor.behaviour.functions:
            own, key = getattr(node, option), keys.get((actor, function))
            value = own.get(function) if isinstance(own, Mapping) else own
            if value is None and given is not table and not (latencies and node.latency == 0):
                value = given
            is_free = function in actor.behaviour.traits.instant and not isinstance(key, tuple)
            if key is not None and not is_free:
                value = table[key]
            if value is None:
                value = 1 if latencies is None else latencies[actor, function]
            times[actor, function] = duration(f"the {option} of {actor.name}", value)
    return times


def is_inner(link: Link) -> bool:
    """Whether a link runs between two nodes."""
    return link.source.actor is not None and link.target.actor is not None


def with_capacities(netlist: Netlist, capacities: int | Mapping[str, int | None] | None) -> Netlist:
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
