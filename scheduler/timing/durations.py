"""How long each function takes, in whole numbers."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from flowgraph.model.errors import DataError, listing
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.selection import select
from flowgraph.scheduler.timing.exact_times import Time, common_divisor, exact_times

Times: TypeAlias = Time | Mapping[Any, Time]
"""One time for all, or times by node type, node name, function name or ``(node, function)``."""

Grains: TypeAlias = int | Fraction
"""A time in grains. Only means, and the moments at which a user's process feeds, are not whole."""

_Function: TypeAlias = tuple[Actor, str]


class Timing:
    """A firing's results arrive ``latency`` after it starts; the next may start after ``interval``.

    These and the ``pace`` of each input are counted in grains. A ``grain`` is the longest time in
    ticks that divides them all, so the counts are the same whatever the unit of the ticks.
    """

    def __init__(
        self,
        netlist: Netlist,
        latency: Times | None,
        interval: Times | None,
        pace: Time | Mapping[str, Time] | None = None,
    ) -> None:
        latencies = _by_function("latency", latency, netlist, None)
        intervals = _by_function("interval", interval, netlist, latencies)
        paces = _by_input(pace, netlist.inputs)
        exact = exact_times({*latencies.values(), *intervals.values(), *paces.values()})
        self.grain = common_divisor(exact.values())
        grains = {time: int(fraction / self.grain) for time, fraction in exact.items()}
        self.latency = {function: grains[time] for function, time in latencies.items()}
        self.interval = {function: grains[time] for function, time in intervals.items()}
        self.pace = {name: grains[time] for name, time in paces.items()}

    def ticks(self, grains: Grains) -> float:
        """A time in the user's unit, rounded once."""
        return float(grains * self.grain.numerator / self.grain.denominator)


def _duration(what: str, value: object) -> Time:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{what} is {value!r}. Give a time in ticks, 0 or more.")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return float(str(value) if isinstance(value, np.floating) else value)  # a float32 as it prints


def _by_function(
    option: str, given: Times | None, netlist: Netlist, latencies: Mapping[_Function, Time] | None
) -> dict[_Function, Time]:
    """The closest key wins, then the node's own time, then one time for all, then the default."""
    table = given if isinstance(given, Mapping) else {}
    for_all = None if isinstance(given, Mapping) else given
    keys, times = select(option, table, netlist.actors), {}
    for actor in netlist.actors:
        own = getattr(actor.node, option)
        takes_no_time = getattr(actor.node, "latency", None) == 0
        for function in actor.behaviour.functions:
            key = keys.get((actor, function))
            value = own.get(function) if isinstance(own, Mapping) else own
            if value is None and not (option == "interval" and takes_no_time):
                value = for_all
            is_instant = function in actor.behaviour.traits.instant and not isinstance(key, tuple)
            if key is not None and not is_instant:
                value = table[key]
            if value is None:
                value = 1 if latencies is None else latencies[actor, function]
            times[actor, function] = _duration(f"the {option} of {actor.name}", value)
    return times


def _by_input(pace: Time | Mapping[str, Time] | None, inputs: tuple[str, ...]) -> dict[str, Time]:
    paces = pace if isinstance(pace, Mapping) else dict.fromkeys(inputs, pace or 0)
    if unknown := [name for name in paces if name not in inputs]:
        raise DataError(f"pace names {listing(unknown)}. The inputs are {listing(inputs)}.")
    return {name: _duration(f"the pace of {name!r}", paces.get(name, 0)) for name in inputs}
