"""A whole run as a few phases, in each of which all periods take the same steps.

Most graphs have one phase, without an end. Another comes before it for the prefix of a trace, or for
a state that has not its final shape yet. `Stages` end a phase where they change shape or run out.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from flowgraph.files.exchange.c.floating import holdings
from flowgraph.files.exchange.c.floating.guards import Guards
from flowgraph.files.exchange.c.floating.period import Period, Recorder, Setup, Staged, Watched
from flowgraph.files.exchange.c.floating.waves import warn_of_phases
from flowgraph.files.exchange.request import Request
from flowgraph.model.errors import DataError, EngineError, NodeError, ShapeError, advised
from flowgraph.model.netlist import Actor, Pin, flatten_graph
from flowgraph.model.paths import named_wires
from flowgraph.model.stages import Stages
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token, frozen
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.widening import turning_complex
from flowgraph.scheduler.tokens.cells import Cursor
from flowgraph.scheduler.tokens.machine import Machine, paced

_MOST_PHASES = 32  # each is a function as long as the step
_MOST_RECORDED = 1000  # periods, before a graph must have settled
_TRIALS = (1.0, 0.0, 0.5, -1.0)  # the values of made-up samples, until some pass the graph's checks


@dataclass
class Phase:
    """A period, and how many of its like follow one another."""

    period: Period
    count: int | None  # None if they never end
    stages: dict[Pin, Array]  # of each `Staged` step, with the periods along axis 0


@dataclass
class Run:
    """The phases, the samples of each input in a period, and the coefficient that ends the run."""

    phases: list[Phase]
    inputs: Mapping[str, Array]
    spent: Pin | None = None


class _MoreCounters(Exception):
    """Whole numbers in some states have turned out to change, so recording starts again."""

    def __init__(self, counters: state.Counters) -> None:
        self.counters = counters


def record_run(request: Request) -> Run:
    """Record a graph, or raise an error that names the node at fault."""
    netlist, pacing = paced(request.graph, choice=request.choice)
    if (reason := obstacle(Machine(netlist, pacing))) is not None:
        raise EngineError(f"{reason}.")
    wires, errors = _wire_names(request), []
    guards = Guards(netlist) if request.format == "float32" else None
    for value in _TRIALS:
        samples = {x: _made_up(request, x, pacing.input_rates[x], value) for x in netlist.inputs}
        setup = Setup(netlist, pacing, samples, wires, guards)
        try:
            with np.errstate(all="ignore"):
                run = _counting_or_not(setup, request.parameters)
        except Refusal as refusal:
            raise EngineError(f"{refusal}.") from refusal
        except (DataError, NodeError) as error:
            errors.append(error)
        else:
            if request.format == "float32":
                warn_of_phases(netlist)
            return run
    raise _with_advice(errors[0], request) from errors[0]


def _made_up(request: Request, name: str, rate: int, value: float) -> Array:
    """A period of an input. A matrix is a multiple of the identity, which most functions take."""
    shape = request.shapes[name]
    pattern = np.eye(shape[-2], shape[-1]) if len(shape) > 1 else 1.0
    return frozen(np.broadcast_to(request.like.get(name, value * pattern), (rate, *shape)).copy())


def _with_advice(error: Exception, request: Request) -> Exception:
    if not request.shapes:
        return type(error)(str(error))
    taken = ", ".join(f"{name!r} has the shape {shape}" for name, shape in request.shapes.items())
    advice = f"The export took it that {taken}: {advised('shapes', 'shapes=')} gives others"
    if not isinstance(error, ShapeError):
        advice += f". It made up the samples: {advised('like', 'like=')} gives a typical one"
    return type(error)(f"{str(error).rstrip('.')}. {advice}.")


def _wire_names(request: Request) -> dict[tuple[str, str], str]:
    """The user's name for each port of a node that has one. That of an output counts too."""
    graph = request.graph
    inner = {path: name for path, name in named_wires(graph).items() if path not in graph.outputs}
    return {
        (link.source.actor.name, link.source.port): inner.get(link.target.port, link.target.port)
        for link in flatten_graph(graph, probe=inner).links
        if link.source.actor is not None and link.target.actor is None and not link.initial
    }


def _counting_or_not(setup: Setup, parameters: Mapping[str, Token]) -> Run:
    """A whole number that changes is data. If a function branches on it, it may yet come to rest."""
    try:
        return _with_counters(setup, parameters, only_by_data=False)
    except Refusal as refusal:
        try:
            return _with_counters(setup, parameters, only_by_data=True)
        except Refusal:
            raise refusal from None


def _with_counters(setup: Setup, parameters: Mapping[str, Token], *, only_by_data: bool) -> Run:
    while True:
        machine = Watched(setup)
        machine.set_parameters(parameters)
        try:
            return _phases(setup, machine, only_by_data=only_by_data)
        except _MoreCounters as more:
            setup = setup._replace(counters=more.counters)


def _phases(setup: Setup, machine: Watched, *, only_by_data: bool) -> Run:
    run = Run([], setup.samples)
    for _ in range(_MOST_RECORDED):
        ends = [(pin, x.values.length, x.stage + rate) for pin, x, rate in _finite(machine)]
        run.spent = next((pin for pin, length, stage in ends if stage > (length or 0)), None)
        if run.phases and run.spent is not None:
            return run
        phase, unsettled = _next_phase(setup, machine, only_by_data=only_by_data)
        last = run.phases[-1] if run.phases else None
        if last and last.count and last.period == phase.period and not phase.stages:
            last.count = phase.count and last.count + phase.count
        else:
            run.phases.append(phase)
        if phase.count is None:
            return run
        if len(run.phases) > _MOST_PHASES:
            break
    culprit = unsettled or next(pin.actor for pin, *_ in _finite(machine))
    raise Refusal(
        f"the periods do not come to be alike, since {culprit} keeps changing its function, the "
        "shape of its state or that of its stages; give them fixed shapes and a short prefix"
    )


def _finite(machine: Machine) -> Iterator[tuple[Pin, Cursor, int]]:
    """Each coefficient that has a last stage, with the number that a steady period uses."""
    for actor, cell in machine.cells.items():
        for port, cursor in cell.cursors.items():
            rate = machine.pacing.rates.per_period(Pin(actor, port))
            if rate and cursor.values.length is not None:
                yield Pin(actor, port), cursor, rate


def _next_phase(setup: Setup, machine: Watched, *, only_by_data: bool) -> tuple[Phase, object]:
    """Take the machine through a phase. Also return what its period has left changed, if anything."""
    start, layout = machine.snapshot(), state.layout(machine, setup.counters)
    leaves = [state.leaves_of(cell) for cell in machine.cells.values()]
    fired = {actor: cell.fired for actor, cell in machine.cells.items()}
    firsts = {
        Pin(a, port): x.stage for a, c in machine.cells.items() for port, x in c.cursors.items()
    }
    alike = [x.values.alike(x.stage, sys.maxsize) // rate for _, x, rate in _finite(machine)]

    recorder = Recorder(setup, machine)
    period = recorder.record()
    changed = holdings.changed_whole_numbers(leaves, recorder.twin, only_by_data=only_by_data)
    if not set(changed) <= set(setup.counters):
        raise _MoreCounters(tuple(sorted({*changed, *setup.counters})))

    unsettled: object = _off_its_cycle(machine, fired)
    if unsettled is None and (early := _turning_complex(period)):
        machine.restore(start)
        for place, value in holdings.holdings(machine, setup.counters).items():
            if place in early:
                holdings.put(machine, place, value.astype(complex))
        return _next_phase(setup, machine, only_by_data=only_by_data)
    unsettled = unsettled or _changed(machine, layout, setup.counters)
    count = 1 if unsettled else max(1, min(alike)) if alike else None
    for _, cursor, rate in _finite(machine):
        cursor.stage += ((count or 1) - 1) * rate
    return Phase(period, count, _tables(period, firsts, count or 1)), unsettled


def _off_its_cycle(machine: Machine, fired: Mapping[Actor, int]) -> Actor | None:
    """A node that has not just gone round its cycle as often as every later period will have it."""
    rates = machine.pacing.rates
    for actor, cell in machine.cells.items():
        rhythm = rates.rhythms[actor]
        assert rhythm is not None
        if fired[actor] < len(rhythm.prefix) or cell.fired - fired[actor] != rates.firings(actor):
            return actor
    return None


def _changed(machine: Machine, before: tuple[Hashable, ...], counters: state.Counters) -> object:
    """A node or an edge that holds other shapes, types or labels than before."""
    holders = [*machine.cells, *(link for link, _ in state.inner_queues(machine))]
    triples = zip(holders, before, state.layout(machine, counters), strict=True)
    return next((holder for holder, old, new in triples if old != new), None)


def _turning_complex(period: Period) -> set[holdings.Place]:
    """The real places that may be complex from the start, which spares a phase for each delay."""
    following = [period.following.get(x, k) for x, k in period.carries().items()]
    return {period.held[k] for k in turning_complex(period.steps, following, writes=())}


def _tables(period: Period, firsts: Mapping[Pin, int], count: int) -> dict[Pin, Array]:
    tables = {}
    for operation, kind, _ in period.steps:
        if isinstance(operation, Staged) and (actor := operation.pin.actor) is not None:
            stages = actor.behaviour.coefficients[operation.pin.port]
            assert isinstance(stages, Stages)
            block = stages.block(firsts[operation.pin], count * kind.shape[0])
            tables[operation.pin] = block.reshape(count, *kind.shape)
    return tables
