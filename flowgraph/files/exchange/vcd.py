"""A timed run as VCD waveforms, for a viewer such as GTKWave."""

from __future__ import annotations

import io
import itertools
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import vcd

from flowgraph.model.delay_lines import moved_onto
from flowgraph.model.location import stack_level
from flowgraph.scheduler.timing.durations import Grains
from flowgraph.scheduler.timing.timed_run import TimedSimulation

_FEMTOSECONDS = 10**6  # in a nanosecond. VCD has no finer unit
_LEAST_GAP = 1000  # femtoseconds between times that have to be rounded, which keeps three digits
_LAST_STAMP = 2**63 - 1  # viewers count in 64 bits


class _Wave(NamedTuple):
    scope: str
    name: str
    kind: str = "integer"


def write_vcd(timed: TimedSimulation) -> bytes:
    """The firings under way, the tokens on each edge, and the outputs. A tick is a nanosecond.

    Where femtoseconds are too coarse for that, a tick is longer, with a warning.
    """
    changes: dict[Grains, dict[_Wave, float]] = defaultdict(dict)
    for time, wave, value in itertools.chain(_nodes(timed), _edges(timed), _outputs(timed)):
        changes[time][wave] = value
    origin, grain = timed.core.timeline.origin, timed.core.timing.grain
    ticks = {time: origin + time * grain for time in sorted(changes)}
    scale, comment = _stamps_a_tick(ticks.values()), ""
    if scale > _FEMTOSECONDS:
        comment = f"A tick is {scale // _FEMTOSECONDS:,} ns"
        warnings.warn(
            f"{comment} in this waveform, since VCD has no unit below 1 fs. For their true length, "
            "give the times in nanoseconds.",
            stacklevel=stack_level(),
        )
    links = [link for link in timed.core.machine.queues if link.target.actor]
    starts = {_Wave("edges", link.name): len(link.initial) - moved_onto(link) for link in links}
    waves = dict.fromkeys(itertools.chain(starts, *changes.values()))
    text, timescale = io.StringIO(), "1 ns" if scale == 1 else "1 fs"
    with vcd.VCDWriter(text, timescale=timescale, date="", comment=comment) as writer:
        variables = {
            wave: writer.register_var(wave.scope, name, wave.kind, init=starts.get(wave, 0))
            for wave, name in _identifiers(waves)
        }
        for time, tick in ticks.items():
            for wave, value in changes[time].items():
                writer.change(variables[wave], round(tick * scale), value)
    return text.getvalue().encode()


def _nodes(timed: TimedSimulation) -> Iterator[tuple[Grains, _Wave, float]]:
    steps = []
    for (start, end), each in zip(timed.core.spans, timed.trace, strict=True):
        steps += [(start, each.firing.node, 1), (end, each.firing.node, -1)]
    under_way: Counter[str] = Counter()
    for time, node, step in sorted(steps, key=lambda step: step[0]):
        under_way[node] += step
        yield time, _Wave("nodes", node), under_way[node]


def _edges(timed: TimedSimulation) -> Iterator[tuple[Grains, _Wave, float]]:
    for time, link, count in timed.core.fills:
        yield time, _Wave("edges", link.name), max(0, count - moved_onto(link))


def _outputs(timed: TimedSimulation) -> Iterator[tuple[Grains, _Wave, float]]:
    for name, signal in timed.outputs.items():
        for time, token in zip(timed.core.departures[name], signal, strict=True):
            parts = {"": token} if np.isrealobj(token) else {"_re": token.real, "_im": token.imag}
            for suffix, part in parts.items():
                for at, entry in np.ndenumerate(part):
                    title = "_".join([name, *map(str, at)]) + suffix
                    yield time, _Wave("outputs", title, "real"), float(entry)


def _stamps_a_tick(ticks: Collection[Fraction]) -> int:
    """The coarsest scale at which the times, which are in order, are whole or well apart."""
    if all(tick.denominator == 1 for tick in ticks):
        return 1
    gap = min((b - a for a, b in itertools.pairwise(ticks)), default=max(ticks))
    scale = _FEMTOSECONDS
    while (
        gap * scale < _LEAST_GAP
        and any((tick * scale).denominator > 1 for tick in ticks)
        and max(ticks) * scale * 1000 <= _LAST_STAMP
    ):
        scale *= 1000
    return scale


def _identifiers(waves: Collection[_Wave]) -> Iterator[tuple[_Wave, str]]:
    """Names that VCD takes, no two alike in one scope."""
    taken = set()
    for wave in waves:
        name = re.sub(r"[^A-Za-z0-9_]+", "_", wave.name.replace(" -> ", "_to_"))
        while (wave.scope, name) in taken:
            name += "_"
        taken.add((wave.scope, name))
        yield wave, name
