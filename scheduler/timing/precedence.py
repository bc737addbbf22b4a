"""The firings of one period, and which must wait for which."""

from __future__ import annotations

import bisect
import itertools
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.scheduler.timing.durations import Grains, Timing
from flowgraph.scheduler.timing.netlists import is_inner
from flowgraph.scheduler.tokens.rates import Rates


class Wait(NamedTuple):
    """A firing starts at least ``time`` grains after ``source`` did, ``periods`` periods earlier."""

    source: int
    time: int
    periods: int


class Port(NamedTuple):
    """The firings that use a port in a period, and the tokens moved up to and including each."""

    firings: list[int]
    totals: list[int]


class Precedence:
    """Firings are numbered actor by actor, and each lists what it waits for."""

    def __init__(self, links: list[Link], rates: Rates, timing: Timing) -> None:
        self.rates, self.timing = rates, timing
        self.firings: list[tuple[Actor, str]] = []
        self.waits: list[list[Wait]] = []
        self.first: dict[Actor, int] = {}
        for actor in rates.rhythms:
            assert actor.behaviour.pattern is not None
            start = self.first[actor] = len(self.firings)
            self.firings += [
                (actor, name) for name in actor.behaviour.pattern.cycle
            ] * rates.region_of[actor].actors[actor]
            for k in range(start, len(self.firings)):
                before = k - 1 if k > start else len(self.firings) - 1
                self.waits.append(
                    [Wait(before, timing.interval[self.firings[before]], int(k == start))]
                )
        loose = set(rates.loose)
        self.links = [link for link in links if is_inner(link) and link not in loose]
        for link in self.links:
            writer, reader, held = self.ends(link)
            for firing, source, periods in _suppliers(writer, reader, held):
                self.waits[firing].append(
                    Wait(source, timing.latency[self.firings[source]], periods)
                )
            if link.capacity is not None:
                for firing, source, periods in _suppliers(reader, writer, link.capacity - held):
                    if (source, periods) != (firing, 0):  # a firing frees room before it claims any
                        self.waits[firing].append(Wait(source, 0, periods))

    def ends(self, link: Link) -> tuple[Port, Port, int]:
        """The writer and the reader of a link, and its tokens once both prefixes are done."""
        (writer, written), (reader, read) = map(self._port, (link.source, link.target))
        return writer, reader, len(link.initial) + written - read

    def _port(self, pin: Pin) -> tuple[Port, int]:
        assert pin.actor is not None
        rhythm, start = self.rates.rhythms[pin.actor], self.first[pin.actor]
        assert rhythm is not None
        counts = [
            sum(u.tokens for u in f.reads + f.writes if u.port == pin.port) for f in rhythm.cycle
        ]
        counts *= self.rates.region_of[pin.actor].actors[pin.actor]
        port = Port(
            [start + k for k, n in enumerate(counts) if n],
            list(itertools.accumulate(filter(None, counts))),
        )
        return port, rhythm.moved(pin.port, len(rhythm.prefix))

    def critical_cycle(self) -> tuple[Grains, list[int]]:
        """The largest time a period over all cycles, and such a cycle, by Howard's policy iteration."""
        policy = [waits[0] for waits in self.waits]
        starts = [0] * len(policy)
        while True:
            ratios, cycles = _evaluate(policy, starts)
            changed = False
            for k, waits in enumerate(self.waits):
                offers = [(ratios[w.source], _start_after(w, ratios, starts)) for w in waits]
                ratio, start = best = max(offers)
                if best > (ratios[k], starts[k]):
                    policy[k], changed = waits[offers.index(best)], True
                    if ratio > ratios[k]:  # so that a larger ratio travels far in one round
                        ratios[k], starts[k] = ratio, start
            if not changed:
                return max(cycles, key=lambda cycle: cycle[0], default=(0, []))

    def earliest_starts(self, period: Grains | None) -> tuple[list[int], list[int | None]]:
        """The first period of the earliest schedule that repeats so fast, and what each waited for.

        The starts are multiplied by the denominator of the period, which makes them whole. With no
        period, only the waits within one period count.
        """
        followers: list[list[tuple[int, int]]] = [[] for _ in self.waits]
        for k, waits in enumerate(self.waits):
            for wait in waits:
                if period is not None or not wait.periods:
                    followers[wait.source].append((k, _offset(wait, period or 0)))
        starts = [0] * len(followers)
        causes: list[int | None] = [None] * len(followers)
        queue, queued = deque(range(len(followers))), [True] * len(followers)
        while queue:
            queued[source := queue.popleft()] = False
            for k, time in followers[source]:
                if starts[source] + time > starts[k]:
                    starts[k], causes[k] = starts[source] + time, source
                    if not queued[k]:
                        queued[k] = True
                        queue.append(k)
        return starts, causes


def _offset(wait: Wait, period: Grains) -> int:
    """How much later a firing starts than its source in the same period, times the denominator."""
    return wait.time * period.denominator - wait.periods * period.numerator


def _start_after(wait: Wait, ratios: list[Grains], starts: list[int]) -> int:
    return starts[wait.source] + _offset(wait, ratios[wait.source])


def _suppliers(writer: Port, reader: Port, held: int) -> Iterator[tuple[int, int, int]]:
    """Each reading firing, a writing one whose tokens it takes, and how many periods back that is."""
    total, token = writer.totals[-1], -held
    for firing, taken in zip(reader.firings, reader.totals, strict=True):
        while token < taken - held:
            period, within = divmod(token, total)
            k = bisect.bisect_right(writer.totals, within)
            yield firing, writer.firings[k], -period
            token = min(period * total + writer.totals[k], taken - held)


def _evaluate(
    policy: list[Wait], starts: list[int]
) -> tuple[list[Grains], list[tuple[Grains, list[int]]]]:
    """The ratio of the cycle behind each firing. It updates ``starts`` along the way."""
    ratios: list[Grains] = [0] * len(policy)
    marks, cycles = [-1] * len(policy), []
    for origin in range(len(policy)):
        path, k = [], origin
        while marks[k] < 0:
            marks[k] = origin
            path.append(k)
            k = policy[k].source
        if marks[k] == origin and path:
            cycle = path[path.index(k) :]
            ratio = Fraction(
                sum(policy[i].time for i in cycle), sum(policy[i].periods for i in cycle)
            )
            ratios[k] = ratio.numerator if ratio.denominator == 1 else ratio  # integers are quicker
            cycles.append((ratios[k], cycle[::-1]))
            del path[path.index(k)]
            path = path[: len(path) - len(cycle) + 1] + cycle[1:]
        for i in reversed(path):
            ratios[i], starts[i] = ratios[policy[i].source], _start_after(policy[i], ratios, starts)
    return ratios, cycles
