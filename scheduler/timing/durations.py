"""How long each function takes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flowgraph.model.errors import DataError
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.selection import select

Time: TypeAlias = float | Fraction
Times: TypeAlias = Time | Mapping[Any, Time]
"""One time for all, or times by node type, node name, function name or ``(node, function)``."""


def duration(what: str, value: object) -> float:
    """Check a time."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{what} is {value!r}. Give a time in ticks, 0 or more.")
    return float(value)


class Timing:
    """A firing's results arrive ``latency`` after it starts; the next may start after ``interval``."""

    def __init__(self, netlist: Netlist, latency: Times | None, interval: Times | None) -> None:
        self.latency = _by_function("latency", latency, netlist, None)
        self.interval = _by_function("interval", interval, netlist, self.latency)


def _by_function(
    option: str,
    given: Times | None,
    netlist: Netlist,
    latencies: Mapping[tuple[Actor, str], float] | None,
) -> dict[tuple[Actor, str], float]:
    table = given if isinstance(given, Mapping) else {}
    keys, times = select(option, table, netlist.actors), {}
    for actor in netlist.actors:
        node = actor.node
        for function in actor.behaviour.functions:
            own, key = getattr(node, option), keys.get((actor, function))
            value = own.get(function) if isinstance(own, Mapping) else own
            if (
                value is None
                and given is not table
                and not (latencies and getattr(node, "latency", None) == 0)
            ):
                value = given
            is_free = function in actor.behaviour.traits.instant and not isinstance(key, tuple)
            if key is not None and not is_free:
                value = table[key]
            if value is None:
                value = 1 if latencies is None else latencies[actor, function]
            times[actor, function] = duration(f"the {option} of {actor.name}", value)
    return times
