"""Firings that are made one at a time and remembered, so that each can be undone."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.netlist import Pin
from flowgraph.model.tokens import State
from flowgraph.scheduler.records import Firing, Marking
from flowgraph.scheduler.tokens.cells import Action, Cell
from flowgraph.scheduler.tokens.intake import Inputs, Intake
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Clock
from flowgraph.scheduler.tokens.stalls import check_for_deadlock

_Clocks: TypeAlias = tuple[Fraction, dict[Clock, Fraction]]


class _Undo(NamedTuple):
    """What a firing overwrote."""

    cell: Cell
    action: Action
    position: int
    state: State
    woken: list[Cell]
    clocks: _Clocks | None  # if it ended in a stall


class History:
    """A machine, its intake, and its firings so far."""

    def __init__(self, machine: Machine) -> None:
        self.machine, self.intake = machine, Intake(machine)
        self.firings: list[Firing] = []
        self._undos: list[_Undo] = []
        self._links_at = machine.links_at  # now, so that no step has to wait for it

    def feed(self, inputs: Inputs | None, steps: int | None) -> None:
        """Add samples to some inputs, or allow ``steps`` more periods. Nothing fires yet."""
        self.intake.accept(inputs, steps)
        self.intake.release()
        self.intake.detach()
        self._move_clocks()

    def step(self) -> Firing | None:
        """Fire one node. Return None if none can; raise `DeadlockError` if none ever could."""
        machine = self.machine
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
        number = len(self.firings)
        firing = Firing(number, cell.actor.name, action.name, Marking(consumed), Marking(produced))
        self.firings.append(firing)
        return firing

    def _move_clocks(self) -> _Clocks | None:
        """At a stall, move the clocks that may move by themselves. Return how they stood."""
        machine = self.machine
        if machine.agenda.cells or not (machine.pacing.rates.loose or self.intake.is_endless):
            return None
        before = machine.steps, dict(machine.times)
        if not machine.follow_data() and self.intake.is_endless:
            machine.feed({}, steps=1)
        return before

    def back(self) -> Firing | None:
        """Undo the last firing and return it, or None at the start. Input stays fed."""
        if not self._undos:
            return None
        machine = self.machine
        firing, undo = self.firings.pop(), self._undos.pop()
        cell = undo.cell
        for other in list(machine.agenda)[::-1] if undo.clocks else reversed(undo.woken):
            if other.listed:
                machine.agenda.withdraw(other)
        if cell.listed:  # by input that came later
            machine.agenda.withdraw(cell)
        self._return_tokens(firing, undo)
        cell.action, cell.position, cell.state = undo.action, undo.position, undo.state
        cell.fired -= 1
        cell.listed = True
        machine.agenda.put_back(cell)
        if undo.clocks:
            machine.steps, machine.times = undo.clocks
            self.intake.release()
        machine.relist(undo.action.wakes)
        return firing

    def _return_tokens(self, firing: Firing, undo: _Undo) -> None:
        """Take back what a firing wrote, and put back what it read."""
        machine, cell = self.machine, undo.cell
        for port, tokens in firing.produced.items():
            for link in self._links_at[Pin(cell.actor, port)]:
                for _ in tokens:
                    machine.queues[link].pop()
        for use in undo.action.function.reads:
            if use.port in cell.cursors:
                cell.cursors[use.port].stage -= 1
        for port, tokens in firing.consumed.items():
            (link,) = self._links_at[Pin(cell.actor, port)]
            machine.queues[link].extendleft(reversed(tokens))
