"""The timed engine: the token engine's firings, each started by a SimPy process.

A firing takes its tokens and claims room for its results when it starts. The results lie in their
queues from then on, but count as still on their way until the latency has passed.
"""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeAlias

import simpy

from flowgraph.model.errors import DataError, whole
from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.model.selection import select
from flowgraph.scheduler.records import Firing
from flowgraph.scheduler.simulation import Simulation
from flowgraph.scheduler.timing.durations import Grains
from flowgraph.scheduler.timing.timeline import Timeline
from flowgraph.scheduler.tokens.agenda import ScriptedAgenda
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.intake import Inputs
from flowgraph.scheduler.tokens.stalls import check_for_deadlock

CAUSES = ("input", "room", "processor")
"""What a node can wait for."""

Processors: TypeAlias = Mapping[Any, int]
"""By a key of `Times`, or a frozenset of them, how many processors those nodes share."""


class TimedFiring(NamedTuple):
    """A firing, when it started, and when its results arrived."""

    start: float
    end: float
    firing: Firing


class TimedEngine:
    """The processes of a run, and their records. Times are in grains unless they say otherwise."""

    def __init__(
        self, simulation: Simulation, timeline: Timeline, processors: Processors | None
    ) -> None:
        self.simulation, self.timeline, self.timing = simulation, timeline, timeline.timing
        self.machine = machine = simulation.core.machine
        assert isinstance(machine.agenda, ScriptedAgenda)
        self._agenda, netlist = machine.agenda, machine.netlist
        self.pools = _pools(processors, netlist.actors, timeline.inner)
        self.trace: list[TimedFiring] = []  # in ticks
        self.stores = {name: simpy.Store(timeline.outer) for name in netlist.outputs}
        self.output_times: dict[str, list[float]] = {
            name: [] for name in netlist.outputs
        }  # in ticks
        self.departures: dict[str, list[Grains]] = {name: [] for name in netlist.outputs}
        self.arrivals: dict[str, list[Grains]] = {name: [] for name in netlist.inputs}
        self.first_reads: dict[str, dict[int, Grains]] = {name: {} for name in netlist.inputs}
        self.spans: list[tuple[Grains, Grains]] = []  # the start and the end of each firing
        self.ends: dict[Actor, list[Grains]] = defaultdict(list)
        self.ended: Grains = 0
        self.stalls: dict[str, dict[str, Grains]] = {
            actor.name: dict.fromkeys(CAUSES, 0) for actor in netlist.actors
        }
        self.busy: dict[str, Grains] = defaultdict(int)
        self.busy_until: dict[str, Grains] = defaultdict(int)
        self.peaks = {link.name: len(link.initial) for link in netlist.links if link.target.actor}
        self.fills: list[tuple[Grains, Link, int]] = []
        self._read: Counter[Link] = Counter()
        self._on_their_way: Counter[Link] = Counter()
        self._last_arrival: dict[Link, Grains] = defaultdict(int)
        self._sleeping: dict[Cell, simpy.Event] = {}
        self._pending = len(machine.cells)  # processes that are awake, and deliveries to come
        for cell in machine.cells.values():
            timeline.inner.process(self._life(cell))

    def feed(self, inputs: Inputs | None, steps: int | None) -> None:
        """Take in samples or periods at the time that the user's clock shows."""
        machine, timeline, intake = self.machine, self.timeline, self.simulation.core.intake
        timeline.catch_up()
        now, before = timeline.now, dict(machine.fed)
        self.simulation.feed(inputs, steps=steps)
        intake.refuse_if_endless()
        self._budget = len(self.trace) + intake.firing_budget()
        for name, times in self.arrivals.items():
            for _ in range(machine.fed[name] - before[name]):
                times.append(max(now, times[-1] + self.timing.pace[name]) if times else now)
                for link in machine.links_at[Pin(None, name)]:
                    self._send(link, 1, times[-1])
        self._wake(list(self._agenda))
        timeline.set_alarm()

    def _later(self, delay: Grains, action: Callable[[], object]) -> None:
        def happen(_: simpy.Event) -> None:
            action()
            self._settle()

        self._pending += 1
        self.timeline.after(delay).callbacks.append(happen)

    def _settle(self) -> None:
        self._pending -= 1
        if not self._pending:
            check_for_deadlock(self.machine.cells)

    def _send(self, link: Link, count: int, time: Grains) -> None:
        """Let tokens arrive at a time, but never before those ahead of them."""
        arrival = self._last_arrival[link] = max(self._last_arrival[link], time)
        self._on_their_way[link] += count

        def arrive() -> None:
            self._on_their_way[link] -= count
            self.ended = max(self.ended, self.timeline.now)
            if link.target.actor is not None:
                self._note_fill(link)
                self._wake([self.machine.cells[link.target.actor]])
                return
            times = self.output_times[link.target.port]
            for _ in range(count):
                self.stores[link.target.port].put(self.machine.queues[link][len(times)])
                times.append(self.timeline.moment(arrival))
                self.departures[link.target.port].append(arrival)
            self.timeline.is_paused = True  # a user's process may be waiting at the store

        self._later(arrival - self.timeline.now, arrive)

    def _note_fill(self, link: Link) -> None:
        held = len(self.machine.queues[link])
        self.fills.append((self.timeline.now, link, held - self._on_their_way[link]))
        claimed = self.fills[-1][2] if link.source.actor is None else held
        self.peaks[link.name] = max(self.peaks[link.name], claimed)

    def _wake(self, cells: list[Cell]) -> None:
        for cell in cells:
            if cell in self._sleeping:
                self._pending += 1
                self._sleeping.pop(cell).succeed()

    def _lack(self, cell: Cell) -> str | None:
        """What keeps a cell from firing now, if anything."""
        if cell.action is None or any(
            len(q) - self._on_their_way[link] < n for q, n, link in cell.action.needs
        ):
            return "input"
        if cell.is_enabled():
            return None
        return "input" if cell.fired >= cell.limit else "room"

    def _life(self, cell: Cell) -> Generator[simpy.Event, None, None]:
        timeline, name = self.timeline, cell.actor.name
        while True:
            waited: dict[str, Grains] = dict.fromkeys(CAUSES, 0)
            while (lack := self._lack(cell)) is not None:
                since, self._sleeping[cell] = timeline.now, timeline.inner.event()
                self._settle()
                yield self._sleeping[cell]
                waited[lack] += timeline.now - since
            assert cell.action is not None
            at = cell.actor, cell.action.name
            interval, latency, pool = (
                self.timing.interval[at],
                self.timing.latency[at],
                self.pools.get(at),
            )
            if pool is not None:
                since, request = timeline.now, pool.request()
                yield request
                waited["processor"] += timeline.now - since
                self._later(interval or latency, functools.partial(pool.release, request))
            for cause, time in waited.items():
                self.stalls[name][cause] += time
            until = max(self.busy_until[name], timeline.now + (interval or latency))
            self.busy[name] += until - max(self.busy_until[name], timeline.now)
            self.busy_until[name] = until
            self._fire(cell, latency)
            yield timeline.after(interval)

    def _fire(self, cell: Cell, latency: int) -> None:
        machine, action, now = self.machine, cell.action, self.timeline.now
        if len(self.trace) > self._budget:
            raise self.simulation.core.intake.out_of_budget()
        self._agenda.script.append(cell)
        firing = self.simulation.step()
        assert firing is not None
        assert action is not None
        self.spans.append((now, now + latency))
        self.trace.append(
            TimedFiring(self.timeline.moment(now), self.timeline.moment(now + latency), firing)
        )
        self.timeline.is_paused = True  # so that a user can step from firing to firing
        self.ends[cell.actor].append(now + latency)
        self.ended = max(self.ended, now + latency)
        for port, tokens in firing.produced.items():
            for link in machine.links_at[Pin(cell.actor, port)]:
                self._send(link, len(tokens), now + latency)
                if link.target.actor is not None:
                    self._note_fill(link)
        for _, count, link in action.needs:
            self._note_fill(link)
            if link.source.actor is None:
                for k in range(self._read[link], self._read[link] + count):
                    self.first_reads[link.source.port].setdefault(k - len(link.initial), now)
                self._read[link] += count
        if machine.times:
            machine.follow_data(eagerly=True)
        self._wake(list(self._agenda) if machine.times else action.wakes)


def _pools(
    processors: Processors | None, actors: list[Actor], env: simpy.Environment
) -> dict[tuple[Actor, str], simpy.Resource]:
    """The processors that each function waits for, if it shares any."""
    if not (processors is None or isinstance(processors, Mapping)):
        raise DataError(f"processors is {processors!r}. Say who shares them: {{fg.Node: 2}}.")
    by_key: dict[object, simpy.Resource] = {}
    for keys, count in (processors or {}).items():
        pool = simpy.Resource(env, whole(f"the processors of {keys!r}", count, 1))
        by_key |= dict.fromkeys(keys if isinstance(keys, frozenset) else [keys], pool)
    return {function: by_key[key] for function, key in select("processors", by_key, actors).items()}
