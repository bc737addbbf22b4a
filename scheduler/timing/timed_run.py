"""The timed engine: the token engine's firings, each started by a SimPy process.

A firing takes its tokens and claims room for its results when it starts. The results lie in their
queues from then on, but count as still on their way until the latency has passed.
"""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple

import numpy as np
import simpy

from flowgraph.model.errors import DataError, listing, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.model.runnable import runnable
from flowgraph.model.selection import select
from flowgraph.model.stages import as_runs
from flowgraph.scheduler.records import Firing, table
from flowgraph.scheduler.results import as_signal
from flowgraph.scheduler.simulation import Simulation, simulation_of
from flowgraph.scheduler.timing.durations import Timing, duration
from flowgraph.scheduler.timing.netlists import check_period, with_capacities
from flowgraph.scheduler.tokens.agenda import ScriptedAgenda
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates
from flowgraph.scheduler.tokens.stalls import check_for_deadlock

_CAUSES = ("input", "room", "processor")


class TimedFiring(NamedTuple):
    """A firing, when it started, and when its results arrived."""

    start: float
    end: float
    firing: Firing


class TimedSimulation:
    """A run in time. `simulate_timed` makes one. Its figures cover what has happened so far."""

    simulation: Simulation
    """The same firings without their times.

    :meta private:
    """

    def __init__(
        self,
        graph: Graph,
        latency: Any,
        interval: Any,
        capacity: Any,
        pace: Any,
        processors: Any,
        env: Any,
    ) -> None:
        netlist = with_capacities(runnable(graph), capacity)
        self._agenda = ScriptedAgenda()
        self._machine = machine = Machine(netlist, Pacing(netlist, Rates(netlist)), self._agenda)
        check_period(netlist, machine.pacing.rates)
        self._timing = Timing(netlist, latency, interval)
        paces = pace if isinstance(pace, Mapping) else dict.fromkeys(graph.inputs, pace or 0)
        if unknown := [name for name in paces if name not in graph.inputs]:
            raise DataError(
                f"pace names {listing(unknown)}. The inputs are {listing(graph.inputs)}."
            )
        self._paces = {
            name: duration(f"the pace of {name!r}", paces.get(name, 0)) for name in graph.inputs
        }
        if not (env is None or isinstance(env, simpy.Environment)):
            raise DataError(f"env is {env!r}. Give an instance: simpy.Environment().")
        if not (processors is None or isinstance(processors, Mapping)):
            raise DataError(f"processors is {processors!r}. Say who shares them: {{fg.Node: 2}}.")
        self.env: simpy.Environment = simpy.Environment() if env is None else env
        counts = {
            key: whole(f"the processors of {key!r}", n, 1) for key, n in (processors or {}).items()
        }
        members = {
            each: key for key in counts for each in (key if isinstance(key, frozenset) else [key])
        }
        pools = {key: simpy.Resource(self.env, count) for key, count in counts.items()}
        self._pools = {
            at: pools[members[key]]
            for at, key in select("processors", members, netlist.actors).items()
        }
        self.simulation = simulation_of(graph, machine)
        self.trace: list[TimedFiring] = []
        self.stores = {name: simpy.Store(self.env) for name in graph.outputs}
        self.output_times: dict[str, list[float]] = {name: [] for name in graph.outputs}
        self.stalls = {actor.name: dict.fromkeys(_CAUSES, 0.0) for actor in netlist.actors}
        self.peaks = {link.name: len(link.initial) for link in netlist.links if link.target.actor}
        self._fills: list[tuple[float, Link, int]] = []
        self._began = self._ended = float(self.env.now)
        self._arrivals: dict[str, list[float]] = {name: [] for name in graph.inputs}
        self._first_reads: dict[str, dict[int, float]] = {name: {} for name in graph.inputs}
        self._read: Counter[Link] = Counter()
        self._on_their_way: Counter[Link] = Counter()
        self._last_arrival: dict[Link, float] = defaultdict(float)
        self._sleeping: dict[Cell, simpy.Event] = {}
        self._pending = len(machine.cells)  # processes that are awake, and deliveries to come
        self._busy: dict[str, float] = defaultdict(float)
        self._busy_until: dict[str, float] = defaultdict(float)
        self._ends: dict[Actor, list[float]] = defaultdict(list)
        for cell in machine.cells.values():
            self.env.process(self._life(cell))

    def feed(self, inputs: Mapping[str, Any] | None = None, *, steps: int | None = None) -> None:
        """Add samples, which arrive from now on at their pace, or allow ``steps`` more periods."""
        machine, before = self._machine, dict(self._machine.fed)
        self.simulation.feed(inputs, steps=steps)
        self.simulation.core.intake.refuse_if_endless()
        self._budget = len(self.trace) + self.simulation.core.intake.firing_budget()
        for name, times in self._arrivals.items():
            for _ in range(machine.fed[name] - before[name]):
                times.append(
                    max(self.env.now, times[-1] + self._paces[name]) if times else self.env.now
                )
                for link in machine.links_at[Pin(None, name)]:
                    self._send(link, 1, times[-1] - self.env.now)
        self._wake(list(self._agenda))

    def _later(self, delay: float, action: Callable[[], object]) -> None:
        def happen(_: simpy.Event) -> None:
            action()
            self._settle()

        self._pending += 1
        self.env.timeout(delay).callbacks.append(happen)

    def _settle(self) -> None:
        self._pending -= 1
        if not self._pending:
            check_for_deadlock(self._machine.cells)

    def _send(self, link: Link, count: int, delay: float) -> None:
        """Let tokens arrive after a time, and never before those ahead of them."""
        arrival = self._last_arrival[link] = max(self._last_arrival[link], self.env.now + delay)
        self._on_their_way[link] += count

        def arrive() -> None:
            self._on_their_way[link] -= count
            self._ended = max(self._ended, self.env.now)
            if link.target.actor is not None:
                self._note_fill(link)
                self._wake([self._machine.cells[link.target.actor]])
                return
            times = self.output_times[link.target.port]
            for _ in range(count):
                self.stores[link.target.port].put(self._machine.queues[link][len(times)])
                times.append(self.env.now)

        self._later(arrival - self.env.now, arrive)

    def _note_fill(self, link: Link) -> None:
        held = len(self._machine.queues[link])
        self._fills.append((self.env.now, link, held - self._on_their_way[link]))
        claimed = self._fills[-1][2] if link.source.actor is None else held
        self.peaks[link.name] = max(self.peaks[link.name], claimed)

    def _wake(self, cells: list[Cell]) -> None:
        for cell in cells:
            if cell in self._sleeping:
                self._pending += 1
                self._sleeping.pop(cell).succeed()

    def _lack(self, cell: Cell) -> str | None:
        if cell.action is None or any(
            len(q) - self._on_their_way[link] < n for q, n, link in cell.action.needs
        ):
            return "input"
        return None if cell.is_enabled() else "input" if cell.fired >= cell.limit else "room"

    def _life(self, cell: Cell) -> Generator[simpy.Event, None, None]:
        env, name = self.env, cell.actor.name
        while True:
            waited = dict.fromkeys(_CAUSES, 0.0)
            while (lack := self._lack(cell)) is not None:
                since, self._sleeping[cell] = env.now, env.event()
                self._settle()
                yield self._sleeping[cell]
                waited[lack] += env.now - since
            assert cell.action is not None
            at = cell.actor, cell.action.name
            interval, latency, pool = (
                self._timing.interval[at],
                self._timing.latency[at],
                self._pools.get(at),
            )
            if pool is not None:
                since, request = env.now, pool.request()
                yield request
                waited["processor"] += env.now - since
                self._later(interval or latency, functools.partial(pool.release, request))
            for cause, time in waited.items():
                self.stalls[name][cause] += time
            until = max(self._busy_until[name], env.now + (interval or latency))
            self._busy[name] += until - max(self._busy_until[name], env.now)
            self._busy_until[name] = until
            self._fire(cell, latency)
            yield env.timeout(interval)

    def _fire(self, cell: Cell, latency: float) -> None:
        machine, action, now = self._machine, cell.action, self.env.now
        if len(self.trace) > self._budget:
            raise self.simulation.core.intake.out_of_budget()
        self._agenda.script.append(cell)
        firing = self.simulation.step()
        assert firing is not None
        assert action is not None
        self.trace.append(TimedFiring(now, now + latency, firing))
        self._ends[cell.actor].append(now + latency)
        self._ended = max(self._ended, now + latency)
        for port, tokens in firing.produced.items():
            for link in machine.links_at[Pin(cell.actor, port)]:
                self._send(link, len(tokens), latency)
                if link.target.actor is not None:
                    self._note_fill(link)
        for _, count, link in action.needs:
            self._note_fill(link)
            if link.source.actor is None:
                for k in range(self._read[link], self._read[link] + count):
                    self._first_reads[link.source.port].setdefault(k - len(link.initial), now)
                self._read[link] += count
        if machine.times:
            machine.follow_data(eagerly=True)
        self._wake(list(self._agenda) if machine.times else action.wakes)

    def step(self) -> TimedFiring | None:
        """Go on until the next firing has started, and return it; None at the end."""
        count = len(self.trace)
        while len(self.trace) == count and self.env.peek() < float("inf"):
            self.env.step()
        return self.trace[count] if len(self.trace) > count else None

    def run(self, *, until: float | None = None) -> None:
        """Go on to the end, or to a time."""
        while self.env.peek() < float("inf") and (until is None or self.env.peek() <= until):
            self.env.step()

    @property
    def outputs(self) -> dict[str, Any]:
        """What has arrived at each output, with time along axis 0."""
        queues = self._machine.outputs
        return {
            n: as_signal(as_runs(list(queues[n])[: len(t)], n))
            for n, t in self.output_times.items()
        }

    def __getitem__(self, name: str) -> Any:
        return self.outputs[name]

    @property
    def time(self) -> float:
        """From the start until the last result."""
        return self._ended - self._began

    @property
    def utilization(self) -> dict[str, float]:
        """The part of the time for which each node was busy."""
        busy = {n: self._busy[n] - max(0.0, self._busy_until[n] - self._ended) for n in self.stalls}
        return {name: ticks / self.time if self.time else 0.0 for name, ticks in busy.items()}

    def _period_ends(self) -> Any:
        rates, ends = self._machine.pacing.rates, []
        for actor, rhythm in rates.rhythms.items():
            if rhythm is not None and (count := rates.firings(actor)):
                ends.append(self._ends[actor][len(rhythm.prefix) + count - 1 :: count])
        return (
            np.max([each[: min(map(len, ends))] for each in ends], axis=0) if ends else np.zeros(0)
        )

    @property
    def period(self) -> float | None:
        """The time from one period to the next over the later half; None with under two periods."""
        spacing = _spacing(self._period_ends())
        # As a run drains, its last nodes get the processors to themselves, which could not last.
        return None if spacing is None else max(spacing, self._work_a_processor())

    def _work_a_processor(self) -> float:
        rates, timing = self._machine.pacing.rates, self._timing
        work: dict[simpy.Resource, float] = defaultdict(float)
        for (actor, function), pool in self._pools.items():
            if (pattern := actor.behaviour.pattern) is not None:
                firings = rates.region_of[actor].actors[actor] * pattern.cycle.count(function)
                held = timing.interval[actor, function] or timing.latency[actor, function]
                work[pool] += firings * held
        return max((ticks / pool.capacity for pool, ticks in work.items()), default=0.0)

    @property
    def throughput(self) -> float | None:
        """Periods a tick."""
        period = self.period
        return None if period is None else 1 / period if period else float("inf")

    @property
    def latencies(self) -> list[float]:
        """For each period, from its first sample in to its last out. An unpaced one enters when read."""
        machine, rates = self._machine, self._machine.pacing.rates
        ends = []
        for name, times in self.output_times.items():
            rate = rates.per_period(machine.exits[name].source)
            ends.append(times[rate - 1 :: rate] if rate else [])
        starts = []
        for name, times in self._arrivals.items():
            reads = self._first_reads[name]
            entered = (
                times if self._paces[name] else [reads.get(k, time) for k, time in enumerate(times)]
            )
            starts.append(entered[:: machine.pacing.input_rates[name]])
        count = min(map(len, starts + ends)) if starts and ends else 0
        return [max(x[k] for x in ends) - min(x[k] for x in starts) for k in range(count)]

    @property
    def latency(self) -> float | None:
        """That of the first period, which meets no queue."""
        return next(iter(self.latencies), None)

    def __repr__(self) -> str:
        figures = {
            "time": self.time,
            "period": self.period,
            "throughput": self.throughput,
            "latency": self.latency,
        }
        head = ", ".join(
            f"{name} {value:g}" for name, value in figures.items() if value is not None
        )
        busy = self.utilization
        nodes = [
            (name, f"{busy[name]:.0%}", *(f"{x[c]:g}" for c in _CAUSES))
            for name, x in self.stalls.items()
        ]
        return "\n".join(
            [
                f"{self.simulation.graph.name}: {head}",
                *table([("node", "busy", *(f"waits for {cause}" for cause in _CAUSES)), *nodes]),
                *table(
                    [("edge", "peak"), *((name, str(peak)) for name, peak in self.peaks.items())]
                ),
            ]
        )


def _spacing(ends: Any) -> float | None:
    later = ends[(len(ends) - 1) // 2 :]
    if len(later) < 2:
        return None
    for cycle in range(1, min(len(later) // 2, 200) + 1):  # the gaps may repeat only every so often
        gaps = later[cycle:] - later[:-cycle]
        if np.ptp(gaps) <= 1e-9 * gaps.max():
            return float(gaps[-1] / cycle)
    return float((later[-1] - later[0]) / (len(later) - 1))


def simulate_timed(
    graph: Graph,
    inputs: Mapping[str, Any] | None = None,
    *,
    latency: Any = None,
    interval: Any = None,
    capacity: int | Mapping[str, int | None] | None = None,
    pace: float | Mapping[str, float] | None = None,
    processors: Mapping[Any, int] | None = None,
    steps: int | None = None,
    env: simpy.Environment | None = None,
) -> TimedSimulation:
    """Run a graph as hardware, in which every firing starts as soon as it can.

    ``latency`` and ``interval`` are a time, or times by node type, node name, function name or
    ``(node, function)``. ``pace`` is the time between the samples of each input. ``processors``
    maps such a key, or a frozenset of them, to the number of processors that those nodes share.

    With your own ``env``, nothing happens until you run that, or step or run the result.
    """
    timed = TimedSimulation(graph, latency, interval, capacity, pace, processors, env)
    timed.feed(inputs, steps=steps)
    if env is None:
        timed.run()
    return timed
