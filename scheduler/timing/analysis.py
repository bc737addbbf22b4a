"""What a graph's structure tells of it as hardware, with no data."""

from __future__ import annotations

import itertools
import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flowgraph.model.errors import DeadlockError, GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Link, Netlist, Pin
from flowgraph.model.node import FunctionNode
from flowgraph.model.runnable import runnable
from flowgraph.scheduler.records import table
from flowgraph.scheduler.timing.durations import (
    MOST_FIRINGS,
    Timing,
    check_period,
    is_inner,
    with_capacities,
)
from flowgraph.scheduler.timing.precedence import Precedence
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing
from flowgraph.scheduler.tokens.rates import Rates
from flowgraph.scheduler.tokens.stalls import check_for_deadlock, waits_of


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
        facts = [
            ("consistent", self.consistent),
            ("live", self.live),
            ("period", self.period and f"{self.period:g}"),
        ]
        facts += [("critical cycle", " -> ".join(self.critical_cycle) or None)]
        if self.critical_path:
            facts += [
                (
                    "critical path",
                    f"{' -> '.join(self.critical_path)} ({self.critical_path_time:g})",
                )
            ]
        sections: list[list[tuple[str, ...]]] = [
            [
                (name, {True: "yes", False: "no"}[x] if isinstance(x, bool) else str(x))
                for name, x in facts
                if x is not None
            ],
            [("node", "repetitions"), *((name, str(n)) for name, n in self.repetitions.items())],
            [("operation", "a period"), *((name, str(n)) for name, n in self.operations.items())],
            [
                ("edge", "least size", "for full speed"),
                *((e, str(self.least_buffers[e]), str(n)) for e, n in self.buffers.items()),
            ],
        ]
        tables = ["\n".join(table(rows)) for k, rows in enumerate(sections) if len(rows) > bool(k)]
        return "\n\n".join([self.name + (f": {self.problem}" if self.problem else ""), *tables])


def analyze(
    graph: Graph,
    *,
    latency: Any = None,
    interval: Any = None,
    capacity: int | Mapping[str, int | None] | None = None,
) -> Report:
    """Rates, liveness, speed and FIFO sizes of a graph. The options are those of `simulate_timed`."""
    netlist = with_capacities(runnable(graph), capacity)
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
    operations: Counter[str] = Counter()
    for actor in netlist.actors:
        kind = "" if isinstance(actor.node, FunctionNode) else f"{type(actor.node).__name__}."
        for name in actor.behaviour.pattern.cycle if actor.behaviour.pattern else ():
            operations[kind + name] += rates.region_of[actor].actors[actor]
    repetitions = {actor.name: rates.region_of[actor].actors[actor] for actor in netlist.actors}
    report = replace(report, consistent=True, repetitions=repetitions, operations=dict(operations))
    if (unused := rates.one_ended()) is not None:
        return replace(
            report,
            consistent=False,
            problem=f"only one end of {unused} is in use once the traces repeat.",
        )
    bounded = any(link.capacity for link in netlist.links)
    free = (
        with_capacities(netlist, {link.name: None for link in netlist.links if is_inner(link)})
        if bounded
        else netlist
    )
    try:
        schedule = _play(free, None)
        order = Precedence(free.links, Rates(free) if bounded else rates, timing)
        period, cycle = order.critical_cycle()
        least = _least_buffers(free)
        needed = _buffers(order, period)
        buffers = {link.name: max(size, needed.get(link, 0)) for link, size in least.items()}
        report = replace(
            report, buffers=buffers, least_buffers={x.name: n for x, n in least.items()}
        )
        if bounded:
            schedule = _play(netlist, None)
    except DeadlockError as error:
        return replace(report, live=False, problem=str(error))
    starts, causes = order.earliest_starts(math.inf)
    ends = [
        start + timing.latency[firing] for start, firing in zip(starts, order.firings, strict=True)
    ]
    busy = [k for k, firing in enumerate(order.firings) if timing.latency[firing]]
    path = [max(busy, key=ends.__getitem__)] if busy else []
    while path and (cause := causes[path[-1]]) is not None:
        path.append(cause)
    if bounded:
        period, cycle = Precedence(netlist.links, rates, timing).critical_cycle()
    round_trip = _names(order, cycle)
    return replace(
        report,
        live=True,
        schedule=schedule,
        period=period,
        critical_cycle=round_trip[:-1]
        if len(round_trip) > 1 and round_trip[0] == round_trip[-1]
        else round_trip,
        critical_path=_names(order, path[::-1]),
        critical_path_time=max(ends, default=0.0),
    )


def _names(order: Precedence, firings: list[int]) -> list[str]:
    return [name for name, _ in itertools.groupby(order.firings[k][0].name for k in firings)]


def _play(netlist: Netlist, sizes: dict[Link, int] | None) -> list[tuple[str, str]]:
    """The token game with blank tokens, through the prefixes and one period. Inputs never run out.

    With ``sizes``, those bound the links, and grow whenever nothing else lets the game go on.
    """
    rates = Rates(netlist)
    machine = Machine(netlist, Pacing(netlist, rates))
    cells, schedule = machine.cells, []
    goals = {a: len(r.prefix) + rates.firings(a) for a, r in rates.rhythms.items() if r is not None}
    for cell in cells.values():
        for each in cell.actions.values():
            each.needs = [need for need in each.needs if need[2].source.actor is not None]

    def overflow(cell: Cell) -> dict[Link, int]:
        """The links that a firing would fill beyond their size, and to what."""
        taken = {link: count for _, count, link in cell.action.needs} if cell.action else {}
        after = {
            link: len(machine.queues[link]) + n - taken.get(link, 0)
            for link, n in _writes(machine, cell)
        }
        return {link: n for link, n in after.items() if sizes is not None and n > sizes[link]}

    # A prefix that reads ahead needs more than one period of what lies before it.
    for extra in itertools.count():
        for actor, cell in cells.items():
            cell.limit = goals[actor] + extra * rates.firings(actor)
        waiting = deque(cells.values())
        blocked: dict[Cell, None] = {}
        while waiting or (blocked := {c: None for c in blocked if c.is_enabled()}):
            if not waiting and sizes is not None:
                cell = min(
                    blocked, key=lambda c: sum(n - sizes[link] for link, n in overflow(c).items())
                )
                sizes |= overflow(cell)
                waiting.append(cell)
            cell = waiting.popleft()
            if not cell.is_enabled():
                continue
            if overflow(cell):
                blocked[cell] = None
                continue
            action = cell.action
            assert action is not None
            for queue, count, _ in action.needs:
                for _ in range(count):
                    queue.pop()
            for link, count in _writes(machine, cell):
                machine.queues[link].extend([np.empty(0)] * count)
            schedule.append((cell.actor.name, action.name))
            cell.action, cell.position = cell.steps[cell.position]
            cell.fired += 1
            waiting.extend(action.wakes)
            waiting.extend(
                cells[link.source.actor]
                for _, _, link in action.needs
                if link.source.actor and sizes
            )
        check_for_deadlock(cells)
        behind = [cell for actor, cell in cells.items() if cell.fired < goals[actor]]
        if not behind:
            return schedule
        if len(schedule) > 10 * MOST_FIRINGS or not any(
            cell.fired >= cell.limit and cell.action for cell in cells.values()
        ):
            raise DeadlockError(
                f"{behind[0].actor} waits for ever on {waits_of(behind[0])[0].link}. Let its source go on."
            )
    raise AssertionError


def _writes(machine: Machine, cell: Cell) -> list[tuple[Link, int]]:
    uses = cell.action.function.writes if cell.action else ()
    return [
        (link, use.tokens)
        for use in uses
        for link in machine.links_at[Pin(cell.actor, use.port)]
        if link.target.actor
    ]


def _least_buffers(netlist: Netlist) -> dict[Link, int]:
    """Sizes that avoid deadlock: start small, and enlarge as little as will do (Parks, 1995)."""
    sizes = {link: max(1, len(link.initial)) for link in netlist.links if is_inner(link)}
    rates = Rates(netlist)
    for link in sizes:
        ends = [rates.rhythms[pin.actor] for pin in (link.source, link.target) if pin.actor]
        if link.source.actor is not link.target.actor and all(
            x and len(x.cycle) == 1 and not x.prefix for x in ends
        ):
            written, read = rates.per_cycle(link.source), rates.per_cycle(link.target)
            unit = math.gcd(written, read)
            sizes[link] = max(sizes[link], written + read - unit + len(link.initial) % unit)
    _play(netlist, sizes)
    return sizes


def _buffers(order: Precedence, period: float) -> dict[Link, int]:
    """The most that each link holds in the earliest schedule with that period."""
    if not period:
        return {}
    starts, sizes = np.array(order.earliest_starts(period)[0]), {}
    for link in order.links:
        writer, reader, held = order.ends(link)
        reads, totals = starts[reader.firings], np.array([0, *reader.totals])
        laps, times = np.divmod(starts[writer.firings] - reads[0] + 1e-7 * period, period)
        taken = laps * totals[-1] + totals[np.searchsorted(reads - reads[0], times, side="right")]
        sizes[link] = int((held + np.array(writer.totals) - taken).max())
    return sizes
