"""Stepping through a graph, forward and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.errors import DataError, counted, one_of, whole
from flowgraph.model.graph import Graph
from flowgraph.model.hooks import Displayed
from flowgraph.model.netlist import Link, Netlist, Pin
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Token
from flowgraph.scheduler.records import Firing, Marking, Trace
from flowgraph.scheduler.results import as_signal
from flowgraph.scheduler.tokens.agenda import Agenda, RandomAgenda
from flowgraph.scheduler.tokens.cells import Action, Cell
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.scheduler.tokens.pacing import Clock
from flowgraph.scheduler.tokens.stalls import check_for_deadlock

_Clocks: TypeAlias = tuple[Fraction, dict[Clock, Fraction]]


class _Undo(NamedTuple):
    """What a firing overwrote."""

    cell: Cell
    action: Action
    position: int
    state: Any
    woken: list[Cell]
    clocks: _Clocks | None  # if it ended in a stall


class Simulation(Displayed):
    """A run on the token engine that you drive one firing at a time, and that remembers them all.

    ``order="fifo"`` fires nodes in the order they became enabled, and ``order="random"`` picks
    one by ``seed``. ``steps`` bounds the periods, as in `run`.
    """

    def __init__(
        self,
        graph: Graph,
        inputs: Mapping[str, Any] | None = None,
        *,
        order: str = "fifo",
        seed: int | None = None,
        steps: int | None = None,
    ) -> None:
        if one_of("order", order, ("fifo", "random")) == "fifo":
            agenda = Agenda()
        else:
            agenda = RandomAgenda(None if seed is None else whole("seed", seed))
        self._begin(graph, machine_of(graph, agenda))
        self.feed(inputs, steps=steps)

    @classmethod
    def _of(cls, graph: Graph, machine: Machine) -> Simulation:
        simulation = cls.__new__(cls)
        simulation._begin(graph, machine)
        return simulation

    def _begin(self, graph: Graph, machine: Machine) -> None:
        self.graph, self._machine, self._intake = graph, machine, Intake(machine)
        self._firings: list[Firing] = []
        self._undos: list[_Undo] = []

    def feed(self, inputs: Mapping[str, Any] | None = None, *, steps: int | None = None) -> None:
        """Add samples to some inputs, or allow ``steps`` more periods. Nothing fires yet."""
        self._intake.accept(inputs, steps)
        self._intake.release()
        self._intake.detach()
        self._move_clocks()

    def step(self) -> Firing | None:
        """Fire one node. Return None if none can; raise `DeadlockError` if none ever could."""
        machine = self._machine
        if not machine.agenda.cells:
            check_for_deadlock(machine.cells)
            return None
        cell = machine.agenda.take()
        machine.agenda.put_back(cell)
        action, position, state = cell.action, cell.position, cell.state
        assert action is not None
        asleep = [other for other in action.wakes if other is cell or not other.listed]
        with np.errstate(all="ignore"):
            arguments, results = machine.fire()
        woken = [other for other in asleep if other.listed]
        self._undos.append(_Undo(cell, action, position, state, woken, self._move_clocks()))
        consumed, produced = (
            {
                use.port: value if use.bundled else (value,)
                for use, value in zip(uses, values, strict=True)
                if use.port not in cell.actor.behaviour.coefficients
            }
            for uses, values in (
                (action.function.reads, arguments),
                (action.function.writes, results),
            )
        )
        number = len(self._firings)
        firing = Firing(number, cell.actor.name, action.name, Marking(consumed), Marking(produced))
        self._firings.append(firing)
        return firing

    def _move_clocks(self) -> _Clocks | None:
        """At a stall, move the clocks that may move by themselves. Return how they stood."""
        machine = self._machine
        if machine.agenda.cells or not (machine.pacing.rates.loose or self._intake.is_endless):
            return None
        before = machine.steps, dict(machine.times)
        if not machine.follow_data() and self._intake.is_endless:
            machine.feed({}, steps=1)
        return before

    def back(self) -> Firing | None:
        """Undo the last firing and return it, or None at the start. Input stays fed."""
        if not self._undos:
            return None
        machine = self._machine
        firing, undo = self._firings.pop(), self._undos.pop()
        cell = undo.cell
        for other in list(machine.agenda)[::-1] if undo.clocks else reversed(undo.woken):
            if other.listed:
                machine.agenda.withdraw(other)
        if cell.listed:  # by input that came later
            machine.agenda.withdraw(cell)
        for port, tokens in firing.produced.items():
            for link in machine.links_at[Pin(cell.actor, port)]:
                for _ in tokens:
                    machine.queues[link].pop()
        for use in undo.action.function.reads:
            if use.port in cell.cursors:
                cell.cursors[use.port].stage -= 1
        for port, tokens in firing.consumed.items():
            (link,) = machine.links_at[Pin(cell.actor, port)]
            machine.queues[link].extendleft(reversed(tokens))
        cell.action, cell.position, cell.state = undo.action, undo.position, undo.state
        cell.fired -= 1
        cell.listed = True
        machine.agenda.put_back(cell)
        if undo.clocks:
            machine.steps, machine.times = undo.clocks
            self._intake.release()
        machine.relist(undo.action.wakes)
        return firing

    def run(self, *, until: Callable[[Simulation], bool] | None = None) -> None:
        """Fire until nothing can, or until ``until(simulation)`` is true after a firing."""
        if until is None:
            self._intake.refuse_if_endless()
        elif not callable(until):
            raise DataError(f"until is {until!r}. Give a function that takes the simulation.")
        last = len(self._firings) + self._intake.firing_budget()
        while self.step() is not None and not (until is not None and until(self)):
            if until is None and len(self._firings) > last:
                raise self._intake.out_of_budget()

    @property
    def enabled(self) -> tuple[str, ...]:
        """The names of the nodes that can fire now."""
        return tuple(cell.actor.name for cell in self._machine.agenda)

    @property
    def marking(self) -> Marking:
        """The tokens on each edge now, by names such as ``"z.out -> sum.in1"``."""
        queues = self._machine.queues.items()
        edges = {link.name: queue for link, queue in queues if link.target.actor is not None}
        return Marking({**self._intake.held_back(), **edges})

    @property
    def states(self) -> dict[str, Any]:
        """The state of each node that has one."""
        cells = self._machine.cells.values()
        return {cell.actor.name: cell.state for cell in cells if cell.state is not None}

    @property
    def outputs(self) -> dict[str, Any]:
        """What each output has received so far, with time along axis 0."""
        queues = self._machine.outputs.items()
        return {name: as_signal(as_runs(queue, name)) for name, queue in queues}

    @property
    def trace(self) -> Trace:
        """The firings so far."""
        return Trace(self._firings)

    def __repr__(self) -> str:
        return (
            f"<Simulation of {self.graph.name!r}: {counted(len(self._firings), 'firing')}, "
            f"{counted(len(self._machine.agenda.cells), 'node')} enabled>"
        )


def netlist_of(simulation: Simulation) -> Netlist:
    """The actors and links that a simulation's names refer to."""
    return simulation._machine.netlist


def queues_of(simulation: Simulation) -> dict[Link, tuple[Token, ...]]:
    """The tokens on every link, those to the outputs too."""
    return {link: tuple(queue) for link, queue in simulation._machine.queues.items()}
