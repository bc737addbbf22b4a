"""The token game: queues, cells and one firing at a time."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import islice, repeat, starmap
from typing import Any, NamedTuple, cast

from flowgraph.model.caching import cached_property
from flowgraph.model.collecting import uncollected
from flowgraph.model.errors import GraphError
from flowgraph.model.finite import with_finite_checks
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.parameter_rates import parameter_of
from flowgraph.model.paths import ALL_OUTPUTS, Choice, returned_names
from flowgraph.model.runnable import runnable
from flowgraph.model.tokens import State, Token, as_token
from flowgraph.scheduler.tokens.agenda import Agenda
from flowgraph.scheduler.tokens.cells import SCALARS, Cell, Queue, checked
from flowgraph.scheduler.tokens.pacing import Clock, Pacing
from flowgraph.scheduler.tokens.pruning import pruned
from flowgraph.scheduler.tokens.rates import Rates
from flowgraph.scheduler.tokens.sprees import Spree
from flowgraph.scheduler.tokens.stalls import check_for_deadlock, held_by_clock

_MANY = 8  # with fewer tokens waiting, firing them one by one is quicker than in bulk
_LONGEST_SPREE = 2**16  # firings, after which the queues and the budget are looked at
MOST_QUEUED = 20_000_000
"""Tokens through one edge in a period, or waiting on one edge between two nodes."""


class CellState(NamedTuple):
    """Where one cell stands."""

    function: str | None
    position: int
    fired: int
    state: State
    stages: Sequence[int]


class Snapshot(NamedTuple):
    """A machine's state, in the order of its links, actors and data-driven clocks."""

    queues: list[tuple[Token, ...]]
    cells: list[CellState]
    fed: dict[str, int]
    steps: Fraction
    times: list[Fraction]
    parameters: Mapping[str, Token]


class Machine:
    """The run state of a netlist."""

    @uncollected()
    def __init__(self, netlist: Netlist, pacing: Pacing, agenda: Agenda | None = None) -> None:
        self.netlist, self.pacing = netlist, pacing
        self.agenda = agenda or Agenda()
        self._between_counts = MOST_QUEUED // (10 * _most_at_once(pacing.rates))
        self.queues: dict[Link, Queue] = {link: deque(link.initial) for link in netlist.links}
        self.inner = dict(self.queues)  # those that end at a node
        self.cells = {actor: Cell(actor) for actor in netlist.actors}
        self.exits: dict[str, Link] = {}
        into: dict[tuple[Actor | None, str], Link] = {}
        out_of: dict[tuple[Actor | None, str], list[Link]] = defaultdict(list)
        for link in netlist.links:
            out_of[link.source].append(link)
            into[link.target] = link
            if link.target.actor is None:
                self.exits[link.target.port] = link
                del self.inner[link]
        for cell in self.cells.values():
            cell.bind(into, out_of, self.queues, self.cells)
        self._entries = {
            name: [self.queues[link] for link in out_of[None, name]] for name in netlist.inputs
        }
        self.outputs = {name: self.queues[self.exits[name]] for name in netlist.outputs}
        self.parameters: Mapping[str, Token] = {}
        self.parameter_cells = {
            cell: path for actor, cell in self.cells.items() if (path := parameter_of(actor))
        }
        self.fed = dict.fromkeys(netlist.inputs, 0)
        self.steps = Fraction(0)  # the clock of a graph without inputs
        self._sprees: dict[Cell, Spree] = {}
        self.most_demanded: int | None = None
        self.times = {c: Fraction(0) for c in pacing.clocks if c.upstream or c.on_demand}
        self.update()

    @cached_property
    def links_at(self) -> dict[Pin, list[Link]]:
        """The links at each port and input. Outputs are apart, as a probe may bear an input's name."""
        found: dict[Pin, list[Link]] = defaultdict(list)
        for link in self.queues:
            found[link.source].append(link)
            if link.target.actor is not None:
                found[link.target].append(link)
        return found

    @uncollected()
    def snapshot(self) -> Snapshot:
        """The whole run state, apart from the order of the agenda."""
        cells = [
            CellState(
                c.action.name if c.action else None,
                c.position,
                c.fired,
                c.state,
                [x.stage for x in c.cursors.values()] if c.cursors else (),
            )
            for c in self.cells.values()
        ]
        queues = list(map(tuple, self.queues.values()))
        return Snapshot(
            queues, cells, dict(self.fed), self.steps, list(self.times.values()), self.parameters
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Take on a state of this machine, or of another one of the same netlist."""
        for queue, tokens in zip(self.queues.values(), snapshot.queues, strict=True):
            if queue or tokens:
                queue.clear()
                queue.extend(tokens)
        for cell, saved in zip(self.cells.values(), snapshot.cells, strict=True):
            name, cell.position, cell.fired, cell.state, stages = saved
            cell.action, cell.listed = None if name is None else cell.actions[name], False
            if stages:
                for cursor, stage in zip(cell.cursors.values(), stages, strict=True):
                    cursor.stage = stage
        self.fed, self.steps = dict(snapshot.fed), snapshot.steps
        self.times = dict(zip(self.times, snapshot.times, strict=True))
        self.set_parameters(snapshot.parameters)
        self.agenda.cells.clear()
        self.update()

    def set_parameters(self, values: Mapping[str, Token]) -> None:
        """Give the parameters these values, by path. The others get those of the graph."""
        self.parameters = values
        for cell, path in self.parameter_cells.items():
            default = as_token(cell.actor.behaviour.coefficients["value"])
            cell.constants["value"][0] = values.get(path, default)

    def feed(self, tokens: Mapping[str, list[Token]], steps: Fraction | int = 0) -> None:
        """Put tokens on the edges of inputs, and move the clocks on."""
        for name, samples in tokens.items():
            self.fed[name] += len(samples)
            for queue in self._entries[name]:
                queue.extend(samples)
        self.steps += steps
        self.update()

    def update(self) -> None:
        """Set every limit from its clock, and bring the agenda in line. Linear in the graph."""
        for clock in self.pacing.clocks:
            self._set_limits(clock)
        self.relist(self.cells.values())

    def relist(self, cells: Iterable[Cell]) -> None:
        """Put these cells on the agenda, or take them off, as they are enabled or not."""
        for cell in cells:
            if cell.is_enabled() != cell.listed:
                if cell.listed:
                    self.agenda.withdraw(cell)
                else:
                    cell.listed = True
                    self.agenda.cells.append(cell)

    def fire(self) -> tuple[list[Any], list[Any]]:
        """Fire the next cell, and return its arguments and results.

        Nothing is changed until the function has returned and its results have been checked.
        """
        cell = self.agenda.take()
        action = cell.action
        assert action is not None
        arguments = []
        try:
            arguments = [source[0] for source in action.sources]
            state, results = action.evaluate(cell.state, arguments)
            following = cell.steps[cell.position] if cell.steps else (cell.choose(state), 0)
        except BaseException as error:
            self.agenda.put_back(cell)
            if isinstance(error, Exception):
                raise cell.blame(error, action.name, arguments) from error
            raise
        action.move_tokens(results)
        cell.state = state
        cell.action, cell.position = following
        cell.fired += 1
        cell.listed = False
        for woken in action.wakes:
            if not woken.listed and woken.is_enabled():
                woken.listed = True
                self.agenda.cells.append(woken)
        return arguments, results

    def run(self, most: float = float("inf"), *, in_sprees: bool = False) -> bool:
        """Fire until nothing can, or about ``most`` times. Return whether nothing can."""
        cells, fire = self.agenda.cells, self.fire
        uncounted = 0
        while cells or self.follow_data():
            if most <= 0:
                return False
            if cells[0].is_plain:
                count = self._fire_through(cells[0])
            else:
                count = self._fire_spree(cells[0]) if in_sprees else 0
            if not count:
                count = 1
                fire()
            most -= count
            uncounted += count
            if uncounted > self._between_counts:
                uncounted = 0
                self._count_queues()
        self._count_queues()
        check_for_deadlock(self.cells)
        return True

    def _count_queues(self) -> None:
        if max(map(len, self.queues.values()), default=0) <= MOST_QUEUED:
            return
        for link, queue in self.queues.items():
            if len(queue) > MOST_QUEUED and link.source.actor and link.target.actor:
                raise GraphError(
                    f"over {MOST_QUEUED:,} tokens wait on {link}. Let its reader keep up, give it a "
                    "capacity, or feed an fg.Stream in smaller blocks."
                )

    def _fire_through(self, cell: Cell) -> int:
        """Fire a plain cell on all the tokens that wait for it, if those are many."""
        action = cell.action
        assert action is not None
        count = int(min(cell.limit - cell.fired, *[len(queue) for queue, _, _ in action.needs]))
        if count < _MANY:
            return 0
        queues = [queue for queue, _, _ in action.needs]
        columns = [
            islice(s, count) if isinstance(s, deque) else repeat(s[0]) for s in action.sources
        ]
        results: list[Any] = []
        try:
            results.extend(map(action.body, *columns))
            if not SCALARS.issuperset(map(type, results)):
                values, results = results, []
                results.extend(map(checked, values, repeat(action.function.writes[0])))
        except Exception as error:
            cell.fired += len(results)  # for the message; whoever runs in bulk starts over
            arguments = [s[len(results) if isinstance(s, deque) else 0] for s in action.sources]
            raise cell.blame(error, action.name, arguments) from error
        for queue in queues:
            deque(starmap(queue.popleft, repeat((), count)), maxlen=0)
        for target in cast("list[Queue]", action.targets[0]):
            target.extend(results)
        cell.fired += count
        self.agenda.take().listed = False
        self.relist(action.wakes)
        return count

    def _fire_spree(self, cell: Cell) -> int:
        """Fire a cell for as long as it can, if many tokens wait for it."""
        assert cell.action is not None
        needs = cell.action.needs
        if not needs or len(needs[0][0]) < _MANY:
            return 0
        spree = self._sprees.get(cell) or self._sprees.setdefault(cell, Spree(cell))
        count = spree.fire(int(min(cell.limit - cell.fired, _LONGEST_SPREE)))
        self.agenda.take().listed = False
        self.relist(spree.wakes)
        return count

    def follow_data(self, *, eagerly: bool = False) -> bool:
        """At a stall, move the clocks that follow data-dependent nodes. Return if it helped."""
        for clock in self.times:
            if clock.upstream:
                self._move(clock, min(map(self._delivered, clock.upstream)))
        while (eagerly or not self.agenda.cells) and (wanted := self._wanted()):
            for clock in wanted:
                self._move(clock, self._next_demand(clock))
        return bool(self.agenda.cells)

    def _move(self, clock: Clock, time: Fraction) -> None:
        self.times[clock] = time
        self._set_limits(clock)
        self.relist(self.cells[actor] for actor in clock.gates)

    def _wanted(self) -> list[Clock]:
        """The on-demand clocks for which some data-dependent node waits, and for nothing else."""
        wanted: dict[Clock, None] = {}
        for link in self.pacing.rates.loose if self.times else ():
            assert link.target.actor is not None
            held = held_by_clock(link.target.actor, self.cells)
            clocks = [self.pacing.clock_of[actor] for actor in held]
            if all(c.on_demand and self._next_demand(c) > self.times[c] for c in clocks):
                wanted |= dict.fromkeys(clocks)
        return list(wanted)

    def open_to_demand(self, clock: Clock, most: int) -> int:
        """How many whole periods more may be asked of an on-demand clock, up to ``most``."""
        return math.floor(self._next_demand(clock, most) - self.times[clock])

    def note_demand(self, clock: Clock, periods: int) -> None:
        """Move an on-demand clock on."""
        self._move(clock, self.times[clock] + periods)

    def _next_demand(self, clock: Clock, periods: int = 1) -> Fraction:
        bounds = (self.times[clock] + periods, clock.stages, self.most_demanded)
        return Fraction(min(bound for bound in bounds if bound is not None))

    def _set_limits(self, clock: Clock) -> None:
        time = self.times.get(clock)
        if time is None:
            inputs, rates = clock.region.inputs or self.pacing.timed_inputs, self.pacing.input_rates
            time = min((Fraction(self.fed[n], rates[n]) for n in inputs), default=self.steps)
        for actors in clock.alike:
            limit = self.pacing.limit(actors[0], time)
            for actor in actors:
                self.cells[actor].limit = limit

    def _delivered(self, link: Link) -> Fraction:
        """The periods' worth of tokens that a loose link has been given."""
        actor, port = link.target
        assert actor is not None
        rhythm = self.pacing.rates.rhythms[actor]
        assert rhythm is not None
        tokens = rhythm.moved(port, self.cells[actor].fired) + len(self.queues[link])
        return Fraction(tokens - len(link.initial), self.pacing.rates.per_period(link.target))

    def surplus(self) -> dict[str, tuple[Token, ...]]:
        """The tokens that wait on edges, beyond the number that each began with."""
        waiting = {}
        for link, queue in self.inner.items():
            if not queue or len(queue) <= len(link.initial):
                continue
            assert link.target.actor is not None
            cell = self.cells[link.target.actor]
            pattern = cell.actor.behaviour.pattern
            if not (pattern and pattern.prefix and cell.fired >= cell.limit):  # a delay of its own
                waiting[link.name] = tuple(queue)[len(link.initial) :]
        return waiting


def _most_at_once(rates: Rates) -> int:
    """The most tokens that a firing moves through a port. Too many, there or in a period, raise."""
    widest = 1
    for actor, *_ in rates.alike():
        for function in actor.behaviour.functions.values():
            for use in function.reads + function.writes:
                widest = max(widest, use.tokens)
                if max(use.tokens, rates.per_period(Pin(actor, use.port))) > MOST_QUEUED:
                    raise GraphError(
                        f"over {MOST_QUEUED:,} tokens pass the port {use.port!r} of {actor} in one "
                        "period. Choose smaller rates, or ones with larger common divisors."
                    )
    return widest


def machine_of(
    graph: Graph,
    agenda: Agenda | None = None,
    *,
    continuous: bool = False,
    choice: Choice = ALL_OUTPUTS,
) -> Machine:
    """Flatten and check a graph, and set it up in its initial state."""
    return Machine(*paced(graph, continuous=continuous, choice=choice), agenda)


@uncollected()
def paced(
    graph: Graph, *, continuous: bool = False, choice: Choice = ALL_OUTPUTS
) -> tuple[Netlist, Pacing]:
    """What all the machines of a graph have in common."""
    netlist = runnable(graph, continuous=continuous, probe=choice.probe)
    rates = Rates(netlist)
    if choice.outputs is not None:
        netlist = pruned(netlist, rates, returned_names(graph, choice))
        rates = rates.within(netlist)
    if choice.check_finite:
        netlist = with_finite_checks(netlist)
        rates = Rates(netlist)
    return netlist, Pacing(netlist, rates)
