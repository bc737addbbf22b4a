"""Recording a period of a machine whose nodes round to fixed-point formats."""

from __future__ import annotations

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.netlist import Actor, Pin
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.integer.conversion import Period
from flowgraph.scheduler.integer.marks import Arrives, Enters, Leaves
from flowgraph.scheduler.integer.registers import Carried
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.packing import Packing, long_edges
from flowgraph.scheduler.native.purity import Checked, needs_checking
from flowgraph.scheduler.native.record import Feed, Unsteady, record
from flowgraph.scheduler.native.tape import Tape
from flowgraph.scheduler.tokens.machine import Machine


class Marker:
    """Puts the marks on a tape."""

    def __init__(self, tape: Tape, with_plain_tables: set[Actor]) -> None:
        self.with_plain_tables = with_plain_tables
        self.tape, self._serials = tape, itertools.count()
        self.checked: dict[int, Checked] = {}

    def traceable(self, body: Callable[..., object]) -> Callable[..., object]:
        """A function as it may be called on stand-ins."""
        if id(body) in self.checked or needs_checking(body):
            return self.checked.setdefault(id(body), Checked(body, self.tape))
        return body

    def enter(self, node: Actor | None, value: object = 0.0) -> Token:
        token = self.tape.lift(value)
        return self.tape.add(Enters(next(self._serials), node), token.value, token)

    def leave(self, node: Actor, value: object, form: FixedPoint | None, port: str) -> Token:
        token = self.tape.lift(value)
        return self.tape.add(Leaves(next(self._serials), node, form, port), token.value, token)

    def arrive(
        self, node: Actor, value: object, form: FixedPoint, name: str, *, is_parameter: bool
    ) -> Token:
        token, mark = (
            self.tape.lift(value),
            Arrives(next(self._serials), node, form, name, is_parameter),
        )
        return self.tape.add(mark, token.value, token)


class Rounding(ABC):
    """A node that stands for the actor ``original``, and rounds what that takes and gives."""

    original: Actor

    @abstractmethod
    def marking(self, function: str, marker: Marker) -> Callable[..., object]:
        """A function for stand-ins, which marks them where its namesake rounds tokens."""


def record_rounded(
    machine: Machine, feeds: Sequence[Feed], samples: Sequence[Array]
) -> tuple[Period, Packing]:
    """The next period of a machine, and how its state makes the registers. Raises as `record` does."""
    with_plain_tables: set[Actor] = set()
    recording = record(machine, feeds, samples, functools.partial(_prepare, with_plain_tables))
    carried = _carried(machine, recording.packing)
    for each in carried:
        if not np.isfinite(each.value).all():
            raise Unsteady(f"{each.node or each.name} holds NaN, which no integer stands for")
    names = [f"{_original(x.actor).name}.{x.name}" if x.actor else x.name for x in feeds]
    netlist, program = machine.netlist, recording.program
    period = Period(
        netlist.name,
        program,
        recording.constants,
        carried,
        names,
        netlist.outputs,
        with_plain_tables,
    )
    return period, recording.packing


def in_own_names(reason: object, machine: Machine) -> str:
    """A message in which each node that rounds has the name and the place of its original."""
    text = str(reason)
    for actor in machine.cells:
        text = text.replace(str(actor), str(_original(actor)))
    return text


def _prepare(with_plain_tables: set[Actor], twin: Machine, tape: Tape) -> list[Checked]:
    marker, tape.is_unbounded = Marker(tape, with_plain_tables), True
    for actor, cell in twin.cells.items():
        if isinstance(actor.node, Rounding):
            for name, action in cell.actions.items():
                action.body = actor.node.marking(name, marker)
    return list(marker.checked.values())


def _original(actor: Actor) -> Actor:
    return actor.node.original if isinstance(actor.node, Rounding) else actor


def _carried(machine: Machine, packing: Packing) -> list[Carried]:
    """The carries in the order of `Packing`, each with the place where it rests."""
    actors, long = list(machine.cells), set(long_edges(machine))
    nodes = [_original(actors[cell]) for cell, _ in packing.counters]
    places: list[tuple[str, Actor]] = [(node.name, node) for node in nodes]
    for link, queue in state.inner_queues(machine):
        assert link.target.actor is not None
        source = Pin(link.source.actor and _original(link.source.actor), link.source.port)
        places += [(str(source), _original(link.target.actor))] * (
            1 if link in long else len(queue)
        )
    for actor, cell in machine.cells.items():
        places += [(_original(actor).name, _original(actor))] * len(state.held_by(cell))
    return [
        Carried(name, node, value, k < len(packing.counters))
        for k, ((name, node), value) in enumerate(
            zip(places, packing.carries(machine), strict=True)
        )
    ]
