"""A graph run as hardware, and the figures of that run."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction

import simpy

from flowgraph.model.delay_lines import moved_onto, with_lines_opened
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters, checked_parameters, parameters_of
from flowgraph.model.runnable import runnable
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Array
from flowgraph.scheduler.records import table
from flowgraph.scheduler.results import as_signal
from flowgraph.scheduler.simulation import simulation_of
from flowgraph.scheduler.timing.durations import Grains, Times, Timing
from flowgraph.scheduler.timing.exact_times import Time
from flowgraph.scheduler.timing.netlists import Capacities, check_period, with_capacities
from flowgraph.scheduler.timing.timed_engine import CAUSES, Processors, TimedEngine, TimedFiring
from flowgraph.scheduler.timing.timeline import Timeline
from flowgraph.scheduler.tokens.agenda import ScriptedAgenda
from flowgraph.scheduler.tokens.intake import Inputs
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates

_LONGEST_RHYTHM = 200  # periods; gaps that repeat less often than this are simply averaged


class TimedSimulation:
    """A run in time. `simulate_timed` makes one. Its figures cover what has happened so far.

    ``trace`` has the start, the end and the firing of each firing. ``output_times`` has the times at
    which the samples of each output arrived, and ``stores`` a SimPy store for each in ``env``.
    """

    core: TimedEngine
    """The processes and their exact records.

    :meta private:
    """

    def __init__(self, core: TimedEngine) -> None:
        self.core, self.env = core, core.timeline.outer
        self.trace, self.stores, self.output_times = core.trace, core.stores, core.output_times
        self._overshot = range(0)  # firings that started within the last step, after its own

    def feed(self, inputs: Inputs | None = None, *, steps: int | None = None) -> None:
        """Add samples, which arrive from now on at their pace, or allow ``steps`` more periods."""
        self.core.feed(inputs, steps)

    def step(self) -> TimedFiring | None:
        """Go on until the next firing has started, and return it; None at the end."""
        is_behind = self._overshot and self._overshot.stop == len(self.trace)
        number = self._overshot.start if is_behind else len(self.trace)
        while len(self.trace) == number and self.env.peek() < math.inf:
            self.env.step()
        self._overshot = range(number + 1, len(self.trace))
        return self.trace[number] if number < len(self.trace) else None

    def run(self, *, until: float | None = None) -> None:
        """Go on to the end, or to a time."""
        self.core.timeline.run(math.inf if until is None else until)

    @property
    def outputs(self) -> dict[str, Array]:
        """What has arrived at each output, with time along axis 0."""
        queues = self.core.machine.outputs
        return {
            n: as_signal(as_runs(list(queues[n])[: len(t)], n))
            for n, t in self.output_times.items()
        }

    def __getitem__(self, name: str) -> Array:
        return self.outputs[name]

    @property
    def time(self) -> float:
        """From the start until the last result."""
        return self.core.timing.ticks(self.core.ended)

    @property
    def utilization(self) -> dict[str, float]:
        """The part of the time for which each node was busy."""
        core = self.core
        busy = {n: core.busy[n] - max(0, core.busy_until[n] - core.ended) for n in core.stalls}
        return {
            name: float(time / core.ended) if core.ended else 0.0 for name, time in busy.items()
        }

    @property
    def stalls(self) -> dict[str, dict[str, float]]:
        """By node, the ticks for which it waited for ``input``, ``room`` or a ``processor``."""
        return {
            name: {cause: self.core.timing.ticks(time) for cause, time in waits.items()}
            for name, waits in self.core.stalls.items()
        }

    @property
    def peaks(self) -> dict[str, int]:
        """By edge, the most tokens that it held."""
        links = (link for link in self.core.machine.queues if link.target.actor)
        return {x.name: max(0, self.core.peaks[x.name] - moved_onto(x)) for x in links}

    @property
    def period(self) -> float | None:
        """The time from one period to the next over the later half; None with under two periods."""
        period = _period(self.core)
        return None if period is None else self.core.timing.ticks(period)

    @property
    def throughput(self) -> float | None:
        """Periods a tick."""
        if (period := _period(self.core)) is None:
            return None
        return float(1 / (period * self.core.timing.grain)) if period else math.inf

    @property
    def latencies(self) -> list[float]:
        """For each period, from its first sample in to its last out. An unpaced one enters when read."""
        machine, rates = self.core.machine, self.core.machine.pacing.rates
        ends = []
        for name, times in self.core.departures.items():
            rate = rates.per_period(machine.exits[name].source)
            ends.append(times[rate - 1 :: rate] if rate else [])
        starts = []
        for name, times in self.core.arrivals.items():
            reads = self.core.first_reads[name]
            entered = (
                times
                if self.core.timing.pace[name]
                else [reads.get(k, time) for k, time in enumerate(times)]
            )
            starts.append(entered[:: machine.pacing.input_rates[name]])
        count = min(map(len, starts + ends)) if starts and ends else 0
        return [
            self.core.timing.ticks(max(x[k] for x in ends) - min(x[k] for x in starts))
            for k in range(count)
        ]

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
            (name, f"{busy[name]:.0%}", *(f"{x[c]:g}" for c in CAUSES))
            for name, x in self.stalls.items()
        ]
        return "\n".join(
            [
                f"{self.core.simulation.graph.name}: {head}",
                *table([("node", "busy", *(f"waits for {cause}" for cause in CAUSES)), *nodes]),
                *table(
                    [("edge", "peak"), *((name, str(peak)) for name, peak in self.peaks.items())]
                ),
            ]
        )


def _period(engine: TimedEngine) -> Fraction | None:
    rates, ends = engine.machine.pacing.rates, []
    for actor, rhythm in rates.rhythms.items():
        if rhythm is not None and (count := rates.firings(actor)):
            ends.append(engine.ends[actor][len(rhythm.prefix) + count - 1 :: count])
    spacing = _spacing([max(period) for period in zip(*ends, strict=False)])
    # As a run drains, its last nodes get the processors to themselves, which could not last.
    return None if spacing is None else max(spacing, _work_a_processor(engine))


def _spacing(ends: Sequence[Grains]) -> Fraction | None:
    later = ends[(len(ends) - 1) // 2 :]
    if len(later) < 2:
        return None
    for cycle in range(1, min(len(later) // 2, _LONGEST_RHYTHM) + 1):
        gap = later[cycle] - later[0]
        if all(later[k] - later[k - cycle] == gap for k in range(cycle, len(later))):
            return Fraction(gap, cycle)
    return Fraction(later[-1] - later[0], len(later) - 1)


def _work_a_processor(engine: TimedEngine) -> Fraction:
    """The time in each period for which the processors of the busiest pool are held."""
    rates, timing = engine.machine.pacing.rates, engine.timing
    work: Counter[simpy.Resource] = Counter()
    for (actor, function), pool in engine.pools.items():
        if (pattern := actor.behaviour.pattern) is not None:
            firings = rates.region_of[actor].actors[actor] * pattern.cycle.count(function)
            work[pool] += firings * (
                timing.interval[actor, function] or timing.latency[actor, function]
            )
    shares = (Fraction(time, int(pool.capacity)) for pool, time in work.items())
    return max(shares, default=Fraction(0))


def simulate_timed(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    latency: Times | None = None,
    interval: Times | None = None,
    capacity: Capacities | None = None,
    pace: Time | Mapping[str, Time] | None = None,
    processors: Processors | None = None,
    steps: int | None = None,
    parameters: Parameters | None = None,
    env: simpy.Environment | None = None,
) -> TimedSimulation:
    """Run a graph as hardware, in which every firing starts as soon as it can.

    Parameters
    ----------
    graph : Graph
    inputs : mapping, optional
        A signal for each input by name, as in `run`.
    latency : number or mapping, optional
        The ticks from the start of a firing to its results: one time, or times by node type, node
        name, function name or ``(node, function)``. By default 1, and 0 for delays and constants.
    interval : number or mapping, optional
        The ticks from the start of a firing to that of the next. By default the latency.
    capacity : int or mapping, optional
        One size for all the edges between nodes, or sizes by the name of the edge.
    pace : number or mapping, optional
        The ticks between samples, for all inputs or by name. By default all are there at once.
    processors : mapping, optional
        By a key of ``latency``, or a frozenset of them, how many processors those nodes share.
    steps : int, optional
        The most periods to run.
    parameters : mapping, optional
        Values of parameters, as in `run`.
    env : simpy.Environment, optional
        With your own, nothing happens until you run that, or step or run the result.

    Returns
    -------
    TimedSimulation
        It has the ``outputs``, the ``period`` and the ``latency``, and prints as tables.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 2 * g.input("u"))
    >>> fg.simulate_timed(g, {"u": [1, 2, 3]}, latency=0.1).output_times
    {'y': [0.1, 0.2, 0.3]}
    """
    if not (env is None or isinstance(env, simpy.Environment)):
        raise DataError(f"env is {env!r}. Give an instance: simpy.Environment().")
    netlist = with_lines_opened(with_capacities(runnable(graph), capacity))
    rates = Rates(netlist)
    machine = Machine(netlist, Pacing(netlist, rates), ScriptedAgenda())
    check_period(netlist, rates)
    machine.set_parameters(checked_parameters(parameters_of(graph), parameters))
    timeline = Timeline(env or simpy.Environment(), Timing(netlist, latency, interval, pace))
    timed = TimedSimulation(TimedEngine(simulation_of(graph, machine), timeline, processors))
    timed.feed(inputs, steps=steps)
    if env is None:
        timed.run()
    return timed
