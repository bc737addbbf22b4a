"""Recording any one period of a run as a program, whether or not it ends as it began."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.stages import Stages, Varying, VaryingTokens
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Leaf, Token, as_token
from flowgraph.scheduler.native.operations import Carry, Constant, Read
from flowgraph.scheduler.native.program import Program, Signal, Type, simplify
from flowgraph.scheduler.native.reach.surroundings import Surroundings
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.packing import Packing
from flowgraph.scheduler.native.recording.record import check_users_functions, play
from flowgraph.scheduler.native.recording.tape import Tape
from flowgraph.scheduler.native.recording.widening import turning_complex
from flowgraph.scheduler.reverse.replay import DifferentiatedAs
from flowgraph.scheduler.tokens.machine import Machine, Snapshot

_LONG_ABOVE = 16
"""An edge with more tokens than this, all of one shape, is carried as one array."""


class Source(NamedTuple):
    """Where a program's signal comes from: an input by its name, or a coefficient."""

    origin: str | VaryingTokens
    start: int


class Subject(NamedTuple):
    """What all the periods of a run share.

    The constants of their programs begin with the ``parameters``, in their order. They write the
    total of the machine's only output or, if that is not ``summed``, the samples of every output.
    """

    machine: Machine
    inputs: Mapping[str, Stages]
    parameters: Mapping[str, Token]
    summed: bool = True


class Period(NamedTuple):
    """A program, and a twin of the machine that has played it."""

    program: Program
    before: tuple[Type, ...]
    names: tuple[str, ...]
    sources: tuple[Source, ...]
    twin: Machine
    surroundings: dict[int, Surroundings]  # by the identity of a user's function
    new_counters: state.Counters  # whole numbers that were taken as fixed, and have changed
    turning_complex: frozenset[int]  # real carries that can be taken as complex at once


class _KeepingFormulas(Tape):
    """A tape that also records by which formula a value is to be differentiated."""

    def primitive(
        self, function: Callable[..., Token], *operands: Traced, **settings: object
    ) -> Token:
        if function.__name__ == "differentiated_as":
            return self.add(DifferentiatedAs(), operands[0].value, *operands)
        return super().primitive(function, *operands, **settings)


class _Samples:
    """The stand-ins for all that enters in one period. A signal is samples of one type in a row."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.sources: list[Source] = []
        self.signals: list[Signal] = []
        self._latest: dict[object, int] = {}  # the signal of each origin
        self._made: dict[Source, Traced] = {}

    def read(self, origin: str | VaryingTokens, stage: int, token: Token) -> Traced:
        if (place := Source(origin, stage)) not in self._made:
            k = self._latest.get(origin)
            if k is None or self.signals[k].type != Type.of(token):
                k = self._latest[origin] = len(self.signals)
                self.sources.append(place)
                self.signals.append(Signal(Type.of(token), 0))
            kind, count = self.signals[k]
            self.signals[k] = Signal(kind, count + 1)
            self._made[place] = self.tape.add(Read(k, count), token)
        return self._made[place]


class _OnTape(Varying):
    """A coefficient that gives stand-ins for its tokens."""

    def __init__(self, values: VaryingTokens, samples: _Samples) -> None:
        self.values, self.samples, self.length = values, samples, values.length

    def at(self, stage: int) -> Traced:
        return self.samples.read(self.values, stage, self.values.at(stage))

    def alike(self, stage: int, most: int) -> int:
        return self.values.alike(stage, most)


def _groups(machine: Machine) -> list[tuple[int, bool]]:
    """For each edge, the number of its tokens, and whether they are carried as one array."""
    return [
        (len(queue), len(queue) > _LONG_ABOVE and len({x.shape for x in queue}) == 1)
        for _, queue in state.inner_queues(machine)
    ]


def carries_of(machine: Machine, counters: state.Counters) -> list[Token]:
    """The tokens on the edges, then those in the nodes' states, and last the counters."""
    found: list[Token] = []
    for (_, queue), (_, is_long) in zip(state.inner_queues(machine), _groups(machine), strict=True):
        found += [np.stack(list(queue))] if is_long else queue
    return found + state.held(machine, counters) + Packing(counters).counts(machine)


def _names_of_carries(machine: Machine, counters: state.Counters) -> tuple[str, ...]:
    edges = zip(state.inner_queues(machine), _groups(machine), strict=True)
    groups = [(link.name, 1 if is_long else count) for (link, _), (count, is_long) in edges]
    groups += [(actor.name, len(state.held_by(cell))) for actor, cell in machine.cells.items()]
    names = [x if count == 1 else f"{x} {k}" for x, count in groups for k in range(count)]
    return *names, *(f"{list(machine.cells)[cell].name} count {leaf}" for cell, leaf in counters)


def put_carries(machine: Machine, counters: state.Counters, carries: Sequence[Token]) -> None:
    """Undo `carries_of`, with numbers or with stand-ins."""
    rest = iter(carries)
    for (_, queue), (count, is_long) in zip(
        state.inner_queues(machine), _groups(machine), strict=True
    ):
        queue.clear()
        queue.extend(next(rest) if is_long else itertools.islice(rest, count))
    counts = [
        x if isinstance(x, Traced) else int(x) for x in carries[len(carries) - len(counters) :]
    ]
    packing = Packing(counters)
    packing.fill_states(machine, [0] * len(counters), iter(state.held(machine)))
    packing.fill_states(machine, counts, rest)


def record_period(
    subject: Subject,
    start: Snapshot,
    counters: state.Counters,
    fed: Mapping[str, range],
    steps: Fraction,
) -> Period:
    """Play a twin of the machine from ``start`` on stand-ins. It is left with their values."""
    twin, tape = (
        Machine(subject.machine.netlist, subject.machine.pacing),
        _KeepingFormulas(keeps_whole=True),
    )
    twin.restore(start)
    checked, samples = check_users_functions(twin, tape), _Samples(tape)
    before = [tape.add(Carry(k), x) for k, x in enumerate(carries_of(twin, counters))]
    tape.from_counters.update(x.note for x in before[len(before) - len(counters) :])
    names = _names_of_carries(twin, counters)
    put_carries(twin, counters, before)
    leaves = [state.leaves_of(cell) for cell in twin.cells.values()]
    doubles = _stand_in_for_coefficients(twin, subject.parameters, samples)
    tokens: dict[str, list[Token]] = {
        name: [samples.read(name, k, subject.inputs[name].at(k)) for k in stages]
        for name, stages in fed.items()
    }
    try:
        twin.feed(tokens, steps)
        play(twin, tape)
        queues = [[_total(twin)]] if subject.summed else twin.outputs.values()
        writes = [[tape.lift(token) for token in queue] for queue in queues]
        carries = [tape.lift(token) for token in carries_of(twin, counters)]
    finally:
        tape.closed = True
    program = Program(
        steps=tuple(tape.steps),
        inputs=tuple(samples.signals),
        outputs=tuple(Signal(Type.of(x[0]), len(x)) for x in writes),
        writes=tuple(tuple(each.note for each in x) for x in writes),
        carries=tuple(each.note for each in carries),
        constant_doubles=doubles,
    )
    new_counters, widened = _changed_numbers(twin, leaves), frozenset[int]()
    if [x.shape for x in before] == [x.shape for x in carries]:
        widened = turning_complex(
            program.steps, program.carries, {*itertools.chain(*program.writes)}
        )
    put_carries(twin, counters, [as_token(each.value) for each in carries])
    for queue in twin.outputs.values():
        queue.clear()
    return Period(
        simplify(program),
        tuple(map(Type.of, before)),
        names,
        tuple(samples.sources),
        twin,
        {id(x.body): x.surroundings for x in checked if x.surroundings},
        new_counters,
        widened,
    )


def _changed_numbers(machine: Machine, earlier: Sequence[Sequence[Leaf]]) -> state.Counters:
    """The whole numbers in the states that were fixed, and have changed, or may have."""
    return tuple(
        (k, place)
        for k, (cell, leaves) in enumerate(zip(machine.cells.values(), earlier, strict=True))
        for place, (old, new) in enumerate(zip(leaves, state.leaves_of(cell), strict=False))
        if type(old) is int and state.is_whole(new) and (isinstance(new, Traced) or new != old)
    )


def _stand_in_for_coefficients(
    twin: Machine, parameters: Mapping[str, Token], samples: _Samples
) -> int:
    """Replace the parameters and all other coefficients, and count the doubles of the constants."""
    offset = 0

    def stand_in(token: Token) -> Traced:
        nonlocal offset
        offset += Type.of(token).doubles
        return samples.tape.add(Constant(offset - Type.of(token).doubles), token)

    stand_ins = {path: stand_in(value) for path, value in parameters.items()}
    for holder in coefficients(twin):
        holder[0] = stand_in(holder[0])
    for cell, path in twin.parameter_cells.items():
        cell.constants["value"][0] = stand_ins[path]
    for cursor in (x for cell in twin.cells.values() for x in cell.cursors.values()):
        if isinstance(cursor.values, VaryingTokens):
            cursor.values = _OnTape(cursor.values, samples)
    return offset


def coefficients(machine: Machine) -> list[list[Token]]:
    """The holders of the constants that are no parameters."""
    cells = (cell for cell in machine.cells.values() if cell not in machine.parameter_cells)
    return [holder for cell in cells for holder in cell.constants.values()]


def _total(machine: Machine) -> Token | float:
    """The sum of all that has reached the output."""
    ((name, queue),) = machine.outputs.items()
    if any(token.dtype.kind == "c" for token in queue):
        raise DataError(
            f"{name!r} is complex, and only a real sum has a gradient. Take its real part, or the "
            "square of its modulus."
        )
    sums = [np.sum(token) if token.ndim else token for token in queue]
    return functools.reduce(operator.add, sums) if sums else 0.0
