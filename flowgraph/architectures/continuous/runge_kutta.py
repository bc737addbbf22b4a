"""A continuous diagram as a sampled graph, by an explicit Runge-Kutta method with a fixed step."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from flowgraph.architectures.continuous.diagram import (
    Diagram,
    Signals,
    initial_of,
    limited,
    value_of,
)
from flowgraph.architectures.continuous.line import Line
from flowgraph.architectures.continuous.lost_events import (
    Depth,
    NoneLost,
    depth_of,
    is_turned_round,
)
from flowgraph.architectures.copying import copy_of, extra_copy_of, keep_name, names_to_keep
from flowgraph.model.finite import Finite
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Pin
from flowgraph.model.operators.integrator import Reset
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay


class Tableau(NamedTuple):
    """Butcher's tableau. Row i of ``a`` weighs the earlier slopes for stage i, and ``b`` all."""

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]


TABLEAUX = {
    "euler": Tableau(a=((),), b=(1,)),
    "rk4": Tableau(a=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6)),
}

_GLANCE = 1e-3  # the share of a step by which a state is moved, to see where it is heading
_STEP = Pin(None, "")  # stands for the length of a step, where that changes from sample to sample


def runge_kutta(
    system: Graph,
    intervals: Array,
    method: str,
    substeps: int,
    *,
    check_finite: bool,
    check_events: bool,
) -> Graph:
    """The outputs as a function of the memory, and beside them a block that moves the memory on.

    No output passes through that block, so it has a feed-through only where the diagram has one.
    """
    diagram = Diagram(system, names_to_keep(system))
    stepper = _Stepper(diagram, TABLEAUX[method], intervals, substeps, check_events)
    g = Graph(system.name)
    now = {pin: g.input(pin.port) for pin in diagram.inputs}
    now |= {value_of(x): copy_of(system, x, g).out for x in diagram.parameters}
    delays = {
        pin: copy_of(system, cast("Actor", pin.actor), g, Delay(initial))
        for pin, initial in stepper.memory.items()
    }
    now |= {pin: delay.out for pin, delay in delays.items()}
    if intervals.ndim and delays:
        now[_STEP] = g.add(Constant(Stages(intervals / substeps))).out

    shown = [Pin(None, name) for name in diagram.netlist.outputs]
    given = now | stepper.emerging(now, 0, diagram.reads(shown))
    for pin, wire in diagram.signals(g, given, shown, keep_names=True).items():
        if pin.port in system.outputs:
            g.output(pin.port, wire)
        else:
            keep_name(wire, pin.port)

    def advance(inner: Graph, before: Signals) -> Signals:
        after = stepper.sample(before)
        for x in diagram.integrators if check_finite else ():
            check = extra_copy_of(x, inner, _finite(x, intervals))
            inner.connect(after[value_of(x)], check.inp)
            after[value_of(x)] = check.out
        return after

    if delays:
        title = method if substeps == 1 else f"{method} \N{MULTIPLICATION SIGN} {substeps}"
        for pin, wire in _Block(title, stepper.carried, advance)(now).items():
            g.connect(wire, delays[pin].inp)
    return g


def _finite(integrator: Actor, dt: Array) -> Finite:
    return Finite(
        f"the integrator {integrator.name!r} turns infinite or NaN between this sample and the "
        "next. If the true solution stays finite, the step is too long for it: raise substeps, or "
        "use fg.integrate. Otherwise check the inputs and the derivative. With check_finite=False, "
        "fg.discretize gives a graph that runs on.",
        time_step=None if dt.ndim else float(dt),
    )


def _none_lost(integrator: Actor, dt: Array) -> NoneLost:
    return NoneLost(
        f"a reset of {integrator.name!r} has lost an event. Its last jump came up to a step late, "
        "and the motion has turned back before the condition could end, as in a bounce that stays "
        "below the floor. Raise substeps. If the events come ever sooner, give the diagram a state "
        "of rest, or the height limits=(0, None) and the reset when=(height <= 0) & (speed < 0). "
        "With check_finite=False, fg.discretize gives a graph that runs on.",
        time_step=None if dt.ndim else float(dt),
    )


def _is_set(flag: Wire) -> Wire:
    """A filter that has the graph as its plant moves the flags a little, as it does all states."""
    return flag > 0.5


class _Block:
    """A graph that is wired once by ``body``, and then called on signals like a function."""

    def __init__(
        self, name: str, takes: Sequence[Pin], body: Callable[[Graph, Signals], Signals]
    ) -> None:
        self._graph, self._takes = Graph(name), takes
        given = {pin: self._graph.input(self._port(pin, "[k]")) for pin in takes}
        gives = body(self._graph, given)
        for pin, wire in gives.items():
            self._graph.output(self._port(pin, "[k+1]" if pin in given else "'"), wire)
        self._gives = list(gives)

    def _port(self, pin: Pin, suffix: str) -> str:
        """With its suffix, a port is never taken for the user's signal of that name."""
        if pin.actor is None:
            name = (pin.port or "h") + suffix
        elif isinstance(pin.actor.node, Reset):  # which has several flags
            name = f"{pin.actor.name} {pin.port}{suffix}"
        else:
            name = pin.actor.name + suffix
        while name in self._graph.inputs or name in self._graph.outputs:
            name += "'"
        return name

    def __call__(self, signals: Mapping[Pin, Wire]) -> Signals:
        graph = next(iter(signals.values())).graph
        placed = graph.add(self._graph, *(signals[pin] for pin in self._takes))
        return dict(zip(self._gives, placed, strict=True))


class _Stepper:
    """Wires the steps from one sample to the next, during which the inputs are held."""

    def __init__(
        self, diagram: Diagram, tableau: Tableau, dt: Array, substeps: int, check_events: bool
    ) -> None:
        self._diagram, self._tableau, self._dt, self._substeps = diagram, tableau, dt, substeps
        self._h = h = dt / substeps
        self._watched = diagram.resets if check_events else {}
        self._stages = len(tableau.b)
        self._lines = {x: Line.of(x, h) for x in diagram.transports}
        self.memory: dict[Pin, Token] = {value_of(x): initial_of(x) for x in diagram.integrators}
        """All that passes from step to step, with its initial value."""
        for x, line in self._lines.items():
            self.memory[Pin(x, "line")] = line.filled(initial_of(x), self._stages)
        for reset, x in diagram.resets.items():
            self.memory[Pin(reset, "held")] = np.ones(initial_of(x).shape)
        for reset, x in self._watched.items():
            self.memory[Pin(reset, "turned")] = np.zeros(initial_of(x).shape)

        self._drives = [Pin(x, "inp") for x in diagram.integrators + diagram.transports]
        self._conditions = [Pin(reset, "when") for reset in diagram.resets]
        self._targets = [Pin(reset, "to") for reset in diagram.resets]
        read = diagram.reads(self._drives + self._conditions + self._targets)
        held = [pin for pin in (*diagram.inputs, *map(value_of, diagram.parameters)) if pin in read]
        self.carried = [*self.memory, *held, *([_STEP] if h.ndim else [])]
        """All that a step takes."""

        read = diagram.reads(self._drives)
        takes = [*map(value_of, diagram.integrators + diagram.transports), *held]
        self._slopes = _Block(
            "slopes",
            [pin for pin in takes if pin in read],
            lambda graph, given: diagram.signals(graph, given, self._drives),
        )

    def emerging(self, now: Signals, stage: int, read: set[Pin]) -> Signals:
        """What leaves the transport delays at a stage, as far as it is ``read``."""
        return {
            value_of(x): line.read(now[Pin(x, "line")], stage, self._stages)
            for x, line in self._lines.items()
            if value_of(x) in read
        }

    def sample(self, now: Signals) -> Signals:
        """The memory one sample later. A new input may itself set off a reset, so that is first."""
        step = _Block("step", self.carried, self._step)
        jump = _Block("resets", self.carried, self._jump) if self._diagram.resets else None
        heading = _Block("heading", self.carried, self._heading) if self._watched else None
        if jump:
            now = now | jump(now)
        for _ in range(self._substeps):
            now = before = now | step(now)
            if jump:
                now = before | jump(before)
            if heading:
                now |= self._watch(before | heading(before), now | heading(now))
        return {pin: now[pin] for pin in self.memory}

    def _step(self, _: Graph, now: Signals) -> Signals:
        read = self._diagram.reads(self._drives)
        slopes: list[Signals] = []
        for stage, weights in enumerate(self._tableau.a):
            there = now | self._moved(now, weights, slopes) | self.emerging(now, stage, read)
            slopes.append(self._slopes(there))
        after = self._moved(now, self._tableau.b, slopes)
        for x in self._lines:
            entering = np.stack([k[Pin(x, "inp")] for k in slopes])
            line = np.concatenate([now[Pin(x, "line")][self._stages :], entering])
            after[Pin(x, "line")] = cast("Wire", line)
        return after

    def _moved(self, now: Signals, weights: Sequence[float], slopes: list[Signals]) -> Signals:
        """``x + h (w1 k1 + w2 k2 + ...)`` for each integrator."""
        h = now[_STEP] if self._h.ndim else float(self._h)
        weighted = [(w * h, k) for w, k in zip(weights, slopes, strict=True) if w]
        moved = {}
        for x in self._diagram.integrators if weighted else ():
            change = functools.reduce(operator.add, [w * k[Pin(x, "inp")] for w, k in weighted])
            moved[value_of(x)] = limited(x, now[value_of(x)] + change)
        return moved

    def _jump(self, graph: Graph, now: Signals) -> Signals:
        """Carry out the resets whose conditions have become true, and note which hold then."""
        diagram = self._diagram
        now = now | self.emerging(now, 0, diagram.reads(self._conditions + self._targets))
        holds = diagram.signals(graph, now, self._conditions)
        fired = {x: holds[Pin(x, "when")] > _is_set(now[Pin(x, "held")]) for x in diagram.resets}
        after = diagram.jumped(graph, now, fired)
        still = diagram.signals(graph, now | after, self._conditions)
        # A condition that a jump itself makes true has not been seen, so it counts the next time.
        return after | {Pin(pin.actor, "held"): holds[pin] * still[pin] for pin in holds}

    def _heading(self, graph: Graph, now: Signals) -> Signals:
        """The `Depth` of each condition."""
        diagram = self._diagram
        now = now | self.emerging(now, 0, diagram.reads(self._drives + self._conditions))
        soon = now | self._moved(now, [_GLANCE], [self._slopes(now)])
        depths = {}
        for field, state in zip(Depth._fields, (now, soon), strict=True):
            wires = diagram.upstream_of(graph, state, self._conditions)
            for x in self._conditions:
                depths[Pin(x.actor, field)] = diagram.fitted(graph, x, depth_of(diagram, wires, x))
        return depths

    def _watch(self, before: Signals, after: Signals) -> Signals:
        """Mark the entries that a jump has turned round, for as long as their condition holds."""
        marks = {}
        for reset, x in self._watched.items():
            held, mark = Pin(reset, "held"), Pin(reset, "turned")
            old, new = (Depth(*(s[Pin(reset, k)] for k in Depth._fields)) for s in (before, after))
            turned = np.where(
                _is_set(before[held]), _is_set(before[mark]), is_turned_round(old, new)
            )
            graph = new.now.graph
            check = extra_copy_of(reset, graph, _none_lost(x, self._dt))
            graph.connect(after[held] * turned, check.turned)
            graph.connect(new.soon > new.now, check.sinking)
            marks[mark] = check.out
        return marks
