"""Recording a period of a machine whose nodes round to fixed-point formats."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Sequence

import numpy as np

from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.netlist import Actor, Pin
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.integer.conversion import Period
from flowgraph.scheduler.integer.marks import Arrives, Chooses, Enters, Leaves, OnlyIf
from flowgraph.scheduler.integer.registers import Carried
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.packing import Packing, long_edges
from flowgraph.scheduler.native.recording.purity import Checked, needs_checking
from flowgraph.scheduler.native.recording.record import Feed, Unsteady, record
from flowgraph.scheduler.native.recording.tape import Tape
from flowgraph.scheduler.tokens.machine import Machine


class Marker:
    """Puts the marks on a tape. The nodes in ``built_in`` are to put only their results there."""

    def __init__(self, tape: Tape, built_in: Container[Actor]) -> None:
        self.tape, self.built_in, self._serials = tape, built_in, itertools.count()
        self.checked: dict[int, Checked] = {}
        self.with_plain_tables: set[Actor] = set()
        self.overflows = Counter[str]()  # of the nodes that are built in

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

    def only_if(self, node: Actor, condition: Token) -> None:
        token = self.tape.lift(condition)
        self.tape.add(OnlyIf(next(self._serials), node), token.value, token)

    def choose(self, node: Actor, condition: Token, a: Token, b: Token, port: str) -> Token:
        tokens = [self.tape.lift(each) for each in (condition, a, b)]
        value = np.where(*(token.value for token in tokens))
        return self.tape.add(Chooses(next(self._serials), node, port), value, *tokens)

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
    machine: Machine,
    feeds: Sequence[Feed],
    samples: Sequence[Array],
    built_in: Container[Actor] = (),
) -> tuple[Period, Packing]:
    """The next period of a machine, and how its state makes the registers. Raises as `record` does."""
    markers: list[Marker] = []  # one for each attempt, of which the last succeeds

    def prepare(twin: Machine, tape: Tape) -> list[Checked]:
        markers.append(Marker(tape, built_in))
        return _prepare(twin, markers[-1])

    recording = record(machine, feeds, samples, prepare)
    carried = _carried(machine, recording.packing)
    for each in carried:
        if not np.isfinite(each.value).all():
            raise Unsteady(f"{each.node or each.name} holds NaN, which no integer stands for")
    names = [f"{original_of(x.actor).name}.{x.name}" if x.actor else x.name for x in feeds]
    netlist, program = machine.netlist, recording.program
    period = Period(
        netlist.name,
        program,
        recording.constants,
        carried,
        names,
        netlist.outputs,
        markers[-1].with_plain_tables,
        markers[-1].overflows,
    )
    return period, recording.packing


def in_own_names(reason: object, machine: Machine) -> str:
    """A message in which each node that rounds has the name and the place of its original."""
    text = str(reason)
    for actor in machine.cells:
        text = text.replace(str(actor), str(original_of(actor)))
    return text


def _prepare(twin: Machine, marker: Marker) -> list[Checked]:
    marker.tape.is_unbounded = True
    for actor, cell in twin.cells.items():
        if isinstance(actor.node, Rounding):
            for name, action in cell.actions.items():
                action.body = actor.node.marking(name, marker)
    return list(marker.checked.values())


def original_of(actor: Actor) -> Actor:
    """The user's actor that one of a rounded graph stands for."""
    return actor.node.original if isinstance(actor.node, Rounding) else actor


def _carried(machine: Machine, packing: Packing) -> list[Carried]:
    """The carries in the order of `Packing`, each with the place where it rests."""
    actors, long = list(machine.cells), set(long_edges(machine))
    nodes = [original_of(actors[cell]) for cell, _ in packing.counters]
    places: list[tuple[str, Actor]] = [(node.name, node) for node in nodes]
    for link, queue in state.inner_queues(machine):
        assert link.target.actor is not None
        source = Pin(link.source.actor and original_of(link.source.actor), link.source.port)
        places += [(str(source), original_of(link.target.actor))] * (
            1 if link in long else len(queue)
        )
    for actor, cell in machine.cells.items():
        places += [(original_of(actor).name, original_of(actor))] * len(state.held_by(cell))
    return [
        Carried(name, node, value, k < len(packing.counters))
        for k, ((name, node), value) in enumerate(
            zip(places, packing.carries(machine), strict=True)
        )
    ]
