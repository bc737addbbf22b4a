"""One period of a machine, recorded with the graph's names. It need not end as it began."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from flowgraph.files.exchange.c.floating import holdings
from flowgraph.files.exchange.c.floating.guards import Guards
from flowgraph.files.exchange.c.floating.holdings import Place
from flowgraph.files.exchange.c.floating.named_tape import NamedTape, Note
from flowgraph.model.netlist import Actor, Link, Netlist, Pin
from flowgraph.model.primitives import require
from flowgraph.model.stages import Stages, VaryingTokens
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token
from flowgraph.nodes.noise import Normals
from flowgraph.nodes.waveforms import SampleNumbers
from flowgraph.scheduler.native.operations import Carry, Operation
from flowgraph.scheduler.native.program import Step
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.record import Recorded, check_users_functions, play
from flowgraph.scheduler.tokens.cells import Cursor
from flowgraph.scheduler.tokens.machine import Machine
from flowgraph.scheduler.tokens.pacing import Pacing


@dataclass(frozen=True)
class Input(Operation):
    """All the samples that an input brings in a period, along axis 0."""

    name: str


@dataclass(frozen=True)
class Parameter(Operation):
    """The present value of the parameter with this path."""

    path: str


@dataclass(frozen=True)
class Staged(Operation):
    """The stages of a coefficient that a period uses, along axis 0."""

    pin: Pin


@dataclass(frozen=True)
class Drawn(Operation):
    """The normal numbers that a source of noise takes in a period, along axis 0."""

    pin: Pin


class Setup(NamedTuple):
    """What all periods of an export have in common."""

    netlist: Netlist
    pacing: Pacing
    samples: Mapping[str, Array]  # made up, for one period of each input
    wires: Mapping[tuple[str, str], str]  # the names of wires, by their node and port
    guards: Guards | None  # for float32
    counters: state.Counters = ()


@dataclass
class Period:
    """Steps, and what becomes of them. `Carry` numbers the places in ``held``."""

    steps: list[Step]
    held: list[Place]
    following: dict[Place, int]  # the step of what each place holds afterwards
    writes: dict[str, int]  # the step of all samples of each output that has any
    notes: list[Note] = field(compare=False)
    initial: dict[Place, Array] = field(compare=False)  # what the machine held, for the target

    def carries(self) -> dict[Place, int]:
        """The step that reads each place."""
        steps = (k for k, step in enumerate(self.steps) if isinstance(step.operation, Carry))
        return dict(zip(self.held, steps, strict=True))


class Watched(Machine):
    """A machine that counts the tokens taken from each edge, and tells a tape who is firing."""

    def __init__(self, setup: Setup, tape: NamedTape | None = None) -> None:
        super().__init__(setup.netlist, setup.pacing)
        self.taken: Counter[Link] = Counter()
        self._tape, self._wires = tape, setup.wires

    def fire(self) -> tuple[list[Any], list[Any]]:
        cell = self.agenda.cells[0]
        actor, action = cell.actor, cell.action
        assert action is not None
        for _, count, link in action.needs:
            self.taken[link] += count
        if self._tape is None:
            return super().fire()
        self._tape.node = actor
        arguments, results = super().fire()
        for use, result in zip(action.function.writes, results, strict=True):
            wire = self._wires.get((actor.name, use.port))
            own = actor.path[-1] if len(actor.behaviour.outputs) == 1 else use.port
            if isinstance(result, Traced):
                self._tape.named(result, wire or own, is_wire=wire is not None)
        return arguments, results

    def feed_period(self, samples: Mapping[str, Token]) -> None:
        """Let the next period begin."""
        self.taken.clear()
        for queue in self.outputs.values():
            queue.clear()
        self.feed({name: list(block) for name, block in samples.items()}, steps=1)


class Recorder:
    """Runs a machine's next period on made-up samples, and then a ``twin`` on stand-ins."""

    def __init__(self, setup: Setup, machine: Watched) -> None:
        self._setup, self._machine = setup, machine
        self._tape = NamedTape(setup.guards)
        self.twin = Watched(setup, self._tape)
        self.twin.restore(machine.snapshot())
        self._carries: dict[Place, Traced] = {}
        self._initial: dict[Place, Array] = {}
        self._following: dict[Place, Token] = {}

    def record(self) -> Period:
        """The period. The machine is then at its end."""
        machine, twin, tape = self._machine, self.twin, self._tape
        machine.feed_period(self._setup.samples)
        while machine.agenda.cells:
            machine.fire()
        machine.run()  # which now only looks for a deadlock
        check_users_functions(twin, tape)
        try:
            self._stand_in_for_holdings()
            self._stand_in_for_coefficients()
            twin.feed_period({n: tape.add(Input(n), x) for n, x in self._setup.samples.items()})
            play(twin, tape)
            tape.node = None
            following = {place: tape.lift(x).note for place, x in self._left().items()}
            writes = {name: self._written(name) for name, queue in twin.outputs.items() if queue}
        finally:
            tape.closed = True
        held = list(self._carries)
        return Period(list(tape.steps), held, following, writes, tape.notes, self._initial)

    def _carry(self, place: Place, value: Token) -> Traced:
        node = place.holder if isinstance(place.holder, Actor) else None
        self._initial[place] = self._tape.for_target(np.asarray(value), node, is_coefficient=True)
        self._carries[place] = carry = self._tape.add(Carry(len(self._carries)), value)
        if carry.dtype.kind == "i":
            self._tape.from_counters.add(carry.note)
        return carry

    def _stand_in_for_holdings(self) -> None:
        for place, value in holdings.holdings(self.twin, self._setup.counters).items():
            taken = self._machine.taken[place.holder] if isinstance(place.holder, Link) else None
            holdings.put(self.twin, place, self._carry(place, value), taken)

    def _stand_in_for_coefficients(self) -> None:
        tape = self._tape
        for actor, cell in self.twin.cells.items():
            tape.node = actor
            for port, holder in cell.constants.items():
                if (path := self.twin.parameter_cells.get(cell)) is not None:
                    holder[0] = tape.add(Parameter(path), holder[0])
                else:
                    holder[0] = tape.coefficient(holder[0], coefficient_name(Pin(actor, port)))
            for port, cursor in cell.cursors.items():
                used = self._machine.cells[actor].cursors[port].stage - cursor.stage
                if used and isinstance(cursor.values, VaryingTokens):
                    cursor.values = Recorded(cursor.stage, self._stages(actor, cursor, used))
        tape.node = None

    def _stages(self, actor: Actor, cursor: Cursor, used: int) -> list[Traced]:
        values, pin = cursor.values, Pin(actor, cursor.name)
        if isinstance(values, SampleNumbers):
            return self._sample_numbers(actor, cursor.stage, used)
        if isinstance(values, Normals):
            normals = values.block(cursor.stage, used)
            return list(
                self._tape.add(Drawn(pin), normals) if normals.size else self._tape.lift(normals)
            )
        assert isinstance(values, Stages)
        if values.alike(cursor.stage, used) < used or is_repeated(values, cursor.stage):
            stages = values[cursor.stage : cursor.stage + used]
            return [self._tape.coefficient(x, coefficient_name(pin)) for x in stages]
        return list(self._tape.add(Staged(pin), values.block(cursor.stage, used)))

    def _sample_numbers(self, actor: Actor, first: int, used: int) -> list[Traced]:
        place = Place(actor, None, (), f"{actor.name}.sample")
        number = self._carry(place, np.array(float(first))[()])
        self._following[place] = number + used
        if self._setup.guards is not None:
            limit = self._tape.whole_below
            require(number <= limit - used, message=f"float32 counts only {limit:.0f} samples.")
        return [number, *(self._tape.lift(number + k) for k in range(1, used))]

    def _left(self) -> dict[Place, Token]:
        lines = {x.holder: carry for x, carry in self._carries.items() if x.number is None}
        found = self._following | holdings.in_states(self.twin, self._setup.counters)
        for link, queue in state.inner_queues(self.twin):
            found |= holdings.left_on_edge(
                link, list(queue), lines.get(link), self.twin.taken[link]
            )
        return found

    def _written(self, name: str) -> int:
        samples: Sequence[Token] = list(self.twin.outputs[name])
        if len({x.shape for x in samples}) > 1:
            raise Refusal(f"the output {name!r} changes its shape within a period")
        return int(self._tape.lift(np.stack(samples)).note)


def is_repeated(values: Stages, stage: int) -> bool:
    """Whether a stage is in a run that stores one value for all of its stages."""
    return bool(values.block(stage, 1).strides[0] == 0)


def coefficient_name(pin: Pin) -> str:
    """A symbol, such as ``A``, names itself. A word, such as ``gain``, needs the name of its node."""
    assert pin.actor is not None
    if not pin.port.islower():
        return pin.port
    node = pin.actor.path[-1]
    return node if len(pin.actor.behaviour.coefficients) == 1 else f"{node}.{pin.port}"
