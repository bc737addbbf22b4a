"""What a graph's structure tells of it as hardware, with no data."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter
from dataclasses import dataclass, field, replace

from flowgraph.model.delay_lines import moved_onto, with_lines_opened
from flowgraph.model.errors import DeadlockError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Netlist
from flowgraph.model.node import FunctionNode
from flowgraph.model.runnable import runnable
from flowgraph.scheduler.records import table
from flowgraph.scheduler.timing.durations import Grains, Times, Timing
from flowgraph.scheduler.timing.netlists import Capacities, check_period, is_inner, with_capacities
from flowgraph.scheduler.timing.precedence import Precedence
from flowgraph.scheduler.timing.token_game import least_buffers, schedule_of
from flowgraph.scheduler.tokens.rates import Rates


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report:
    """What `analyze` found. What a ``problem`` keeps it from knowing is None, or empty."""

    name: str
    problem: str | None = None
    consistent: bool | None = None
    live: bool | None = None
    repetitions: dict[str, int] = field(default_factory=dict)
    schedule: list[tuple[str, str]] = field(default_factory=list)
    operations: dict[str, int] = field(default_factory=dict)
    period: float | None = None
    critical_cycle: list[str] = field(default_factory=list)
    critical_path: list[str] = field(default_factory=list)
    critical_path_time: float | None = None
    buffers: dict[str, int] = field(default_factory=dict)
    least_buffers: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        tables: list[list[tuple[str, ...]]] = [self._facts()]
        if self.repetitions:
            rows = [(node, str(count)) for node, count in self.repetitions.items()]
            tables.append([("node", "repetitions"), *rows])
        if self.operations:
            rows = [(kind, str(count)) for kind, count in self.operations.items()]
            tables.append([("operation", "a period"), *rows])
        if self.buffers:
            sizes = [(e, str(self.least_buffers[e]), str(n)) for e, n in self.buffers.items()]
            tables.append([("edge", "least size", "for full speed"), *sizes])
        title = f"{self.name}: {self.problem}" if self.problem else self.name
        return "\n\n".join([title, *("\n".join(table(rows)) for rows in tables if rows)])

    def _facts(self) -> list[tuple[str, ...]]:
        answers = {"consistent": self.consistent, "live": self.live}
        facts: list[tuple[str, ...]] = [
            (name, "yes" if holds else "no") for name, holds in answers.items() if holds is not None
        ]
        if self.period is not None:
            facts.append(("period", f"{self.period:g}"))
        if self.critical_cycle:
            facts.append(("critical cycle", " -> ".join(self.critical_cycle)))
        if self.critical_path:
            path = " -> ".join(self.critical_path)
            facts.append(("critical path", f"{path} ({self.critical_path_time:g})"))
        return facts


def analyze(
    graph: Graph,
    *,
    latency: Times | None = None,
    interval: Times | None = None,
    capacity: Capacities | None = None,
) -> Report:
    """Rates, liveness, speed and FIFO sizes of a graph, found without running any data.

    Parameters
    ----------
    graph : Graph
        It may be single-rate, multirate or cyclo-static.
    latency, interval, capacity : optional
        As in `simulate_timed`.

    Returns
    -------
    Report
        It prints as tables. ``period`` is the shortest time from one period to the next, and
        ``critical_cycle`` the loop that sets it. ``buffers`` are sizes that keep that speed.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> y = g.state(0.0)
    >>> y.next = g.input("u") + 0.9 * y
    >>> g.output("y", y)
    >>> fg.analyze(g, latency={fg.nodes.Gain: 2}).period
    3.0
    """
    netlist = with_lines_opened(with_capacities(runnable(graph), capacity))
    timing, report = Timing(netlist, latency, interval), Report(name=graph.name)
    for actor in netlist.actors:
        if actor.behaviour.pattern is None:
            return replace(
                report,
                problem=f"the control of {actor} depends on the data. Use fg.simulate_timed.",
            )
    try:
        rates = Rates(netlist)
    except GraphError as error:
        return replace(report, consistent=False, problem=str(error))
    check_period(netlist, rates)
    repetitions = {actor.name: rates.region_of[actor].actors[actor] for actor in netlist.actors}
    report = replace(
        report, consistent=True, repetitions=repetitions, operations=_operations(netlist, rates)
    )
    if (unused := rates.one_ended()) is not None:
        return replace(
            report,
            consistent=False,
            problem=f"only one end of {unused} is in use once the traces repeat.",
        )
    return _with_speed(report, netlist, rates, timing)


def _operations(netlist: Netlist, rates: Rates) -> dict[str, int]:
    operations: Counter[str] = Counter()
    for actor in netlist.actors:
        kind = "" if isinstance(actor.node, FunctionNode) else f"{type(actor.node).__name__}."
        for name in actor.behaviour.pattern.cycle if actor.behaviour.pattern else ():
            operations[kind + name] += rates.region_of[actor].actors[actor]
    return dict(operations)


def _with_speed(report: Report, netlist: Netlist, rates: Rates, timing: Timing) -> Report:
    """Add liveness, speed and sizes. The sizes take no account of the capacities that are set."""
    is_bounded = any(link.capacity for link in netlist.links)
    free = with_capacities(netlist, {x.name: None for x in netlist.links if is_inner(x)})
    try:
        schedule = schedule_of(free)
        order = Precedence(free.links, Rates(free), timing)
        period, cycle = order.critical_cycle()
        least, needed = least_buffers(free), _buffers(order, period)
        buffers = {edge: max(size, needed.get(edge, 0)) for edge, size in least.items()}
        report = replace(
            report, buffers=_without_lines(buffers, free), least_buffers=_without_lines(least, free)
        )
        if is_bounded:
            schedule = schedule_of(netlist)
            period, cycle = Precedence(netlist.links, rates, timing).critical_cycle()
    except DeadlockError as error:
        return replace(report, live=False, problem=str(error))
    loop = _names(order, cycle)
    if len(loop) > 1 and loop[0] == loop[-1]:
        loop.pop()
    path, path_time = _critical_path(order)
    return replace(
        report,
        live=True,
        schedule=schedule,
        period=timing.ticks(period),
        critical_cycle=loop,
        critical_path=_names(order, path),
        critical_path_time=timing.ticks(path_time),
    )


def _without_lines(sizes: dict[str, int], netlist: Netlist) -> dict[str, int]:
    """Sizes as ``capacity`` takes them: a long delay has room of its own for its tokens."""
    links = filter(is_inner, netlist.links)
    return {link.name: max(1, sizes[link.name] - moved_onto(link)) for link in links}


def _critical_path(order: Precedence) -> tuple[list[int], int]:
    """The longest chain of firings within one period, and its time."""
    starts, causes = order.earliest_starts(None)
    latencies = [order.timing.latency[firing] for firing in order.firings]
    ends = [start + latency for start, latency in zip(starts, latencies, strict=True)]
    busy = [k for k, latency in enumerate(latencies) if latency]
    path = [max(busy, key=ends.__getitem__)] if busy else []
    while path and (cause := causes[path[-1]]) is not None:
        path.append(cause)
    return path[::-1], max(ends, default=0)


def _names(order: Precedence, firings: list[int]) -> list[str]:
    return [name for name, _ in itertools.groupby(order.firings[k][0].name for k in firings)]


def _buffers(order: Precedence, period: Grains) -> dict[str, int]:
    """The most that each link holds in the earliest schedule with that period."""
    if not period:
        return {}
    starts, sizes = order.earliest_starts(period)[0], {}
    for link in order.links:
        writer, reader, held = order.ends(link)
        reads, totals = [starts[k] for k in reader.firings], [0, *reader.totals]
        fills = []
        for k, written in zip(writer.firings, writer.totals, strict=True):
            periods, rest = divmod(starts[k] - reads[0], period.numerator)
            taken = periods * totals[-1] + totals[bisect.bisect_right(reads, reads[0] + rest)]
            fills.append(held + written - taken)
        sizes[link.name] = max(fills)
    return sizes
