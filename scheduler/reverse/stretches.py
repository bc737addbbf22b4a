"""A whole run as programs: one for each stretch of periods that do the same.

The native engine leaves the prefix of a trace, or a state that has yet to find its shape, to the
token engine. A derivative has to pass through those periods too, so each gets a program here.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError, counted, listing
from flowgraph.model.stages import Stages, Varying, VaryingTokens
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.operations import Carry, Constant, Read
from flowgraph.scheduler.native.program import Program, Signal, Type, simplify
from flowgraph.scheduler.native.record import (
    Counting,
    Unsteady,
    check_steady,
    check_users_functions,
    play,
)
from flowgraph.scheduler.native.surroundings import Surroundings
from flowgraph.scheduler.native.tape import Tape
from flowgraph.scheduler.reverse.replay import DifferentiatedAs
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine

_MOST_COUNTED = 64
"""A whole number in a state may change in so many periods. After that it is taken never to rest."""

_MOST_LEFT_OVER = 64
"""Periods of one input for which another has no samples."""


class Source(NamedTuple):
    """Where a program's signal comes from: an input by its name, or a coefficient."""

    origin: str | VaryingTokens
    start: int


class Stretch(NamedTuple):
    """Periods with one program."""

    program: Program
    before: tuple[Type, ...]  # of the carries that the first period gets
    sources: tuple[Source, ...]
    periods: int

    def samples(self, inputs: Mapping[str, Stages], first: int, count: int) -> list[Array]:
        """What each signal brings in ``count`` periods from the ``first`` on."""
        found = []
        for (origin, start), (_, rate) in zip(self.sources, self.program.inputs, strict=True):
            values = inputs[origin] if isinstance(origin, str) else origin
            stage, stop, blocks = start + first * rate, start + (first + count) * rate, []
            while stage < stop:
                blocks.append(values.block(stage, values.alike(stage, stop - stage)))
                stage += len(blocks[-1])
            found.append(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))
        return found

    def goes_on_as(self, later: Stretch) -> bool:
        """Whether another stretch is more of the same."""
        pairs = zip(self.sources, self.program.inputs, strict=True)
        ends = tuple(Source(x.origin, x.start + self.periods * rate) for x, (_, rate) in pairs)
        return (self.program, self.before, ends) == (later.program, later.before, later.sources)


class Course(NamedTuple):
    """All the stretches of a run. It fits any other values of the same shapes and types."""

    stretches: list[Stretch]
    carry: Array
    coefficients: Array  # the constants that follow the parameters
    surroundings: list[Surroundings]
    left_over: list[str]  # the edges on which tokens wait at the end

    def is_outdated(self) -> bool:
        """Whether something that a user's function reads has changed since."""
        return any(each.change() is not None for each in self.surroundings)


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


class Recorder:
    """Takes a machine through its inputs, by one recorded period a stretch.

    The constants of the programs begin with the ``parameters``, in their order. They write the total
    of the machine's only output or, if that is not ``summed``, the samples of every output.
    """

    def __init__(
        self,
        machine: Machine,
        inputs: Mapping[str, Stages],
        parameters: Mapping[str, Token],
        steps: int | None = None,
        *,
        summed: bool = True,
    ) -> None:
        self._summed = summed
        self.machine, self.inputs, self.parameters = machine, inputs, parameters
        self.periods = 0
        """How far the recording has come."""
        self._intake = Intake(machine)
        self._intake.accept(inputs, steps)
        self._intake.refuse_if_endless()
        self._surroundings: dict[int, Surroundings] = {}
        self._counted = 0
        machine.set_parameters(parameters)

    def course(self) -> Course:
        """Raises a `Refusal` if the graph does not compile."""
        machine, intake = self.machine, self._intake
        if (reason := obstacle(machine)) is not None:
            raise Refusal(reason)
        carry = state.pack(state.carried(machine))
        stretches: list[Stretch] = []
        while not intake.is_empty:
            stretch = self._next_stretch()
            self.periods += stretch.periods
            if stretches and stretches[-1].goes_on_as(stretch):
                stretch = stretches[-1]._replace(periods=stretches.pop().periods + stretch.periods)
            stretches.append(stretch)
        coefficients = state.pack(holder[0] for holder in _coefficients(machine))
        left_over = list(machine.surplus()) if intake.steps is None else []
        return Course(stretches, carry, coefficients, [*self._surroundings.values()], left_over)

    def _next_stretch(self) -> Stretch:
        machine, intake = self.machine, self._intake
        whole, layout, start = intake.whole_periods(), state.layout(machine), machine.snapshot()
        before = tuple(map(Type.of, state.carried(machine)))
        if not whole:
            self._refuse_much_left_over()
        twin = Machine(machine.netlist, machine.pacing)
        twin.restore(start)
        intake.release(1 if whole else None)
        fed = {name: range(start.fed[name], stop) for name, stop in machine.fed.items()}
        program, sources = self._record(twin, fed, machine.steps - start.steps)
        is_steady = whole > 1 and self._is_steady(twin, layout, fed)
        more = self._alike(twin, whole) - 1 if is_steady else 0
        self._follow(twin, fed, max(0, more))
        return Stretch(program, before, sources, 1 + max(0, more))

    def _refuse_much_left_over(self) -> None:
        rates, backlogs = self.machine.pacing.input_rates, self._intake.backlogs
        timed = self.machine.pacing.timed_inputs if self._intake.steps is None else []
        if long := [x for x in timed if backlogs[x].length > _MOST_LEFT_OVER * rates[x]]:
            raise DataError(
                f"{listing(long)} has {counted(backlogs[long[0]].length, 'sample')} left when "
                "another input ends. Give the inputs matching lengths."
            )

    def _record(
        self, twin: Machine, fed: Mapping[str, range], steps: Fraction
    ) -> tuple[Program, tuple[Source, ...]]:
        """Play the twin on stand-ins for these samples. It is left with their values."""
        tape = _KeepingFormulas()
        checked, samples = check_users_functions(twin, tape), _Samples(tape)
        leaves = enumerate(state.carried(twin))
        state.replace_carried(twin, (tape.add(Carry(k), token) for k, token in leaves))
        doubles = self._stand_in_for_constants(twin, tape)
        for cell in twin.cells.values():
            for cursor in cell.cursors.values():
                if isinstance(cursor.values, VaryingTokens):
                    cursor.values = _OnTape(cursor.values, samples)
        tokens: dict[str, list[Token]] = {
            name: [samples.read(name, k, self.inputs[name].at(k)) for k in stages]
            for name, stages in fed.items()
        }
        try:
            twin.feed(tokens, steps)
            play(twin, tape)
            queues = [[_total(twin)]] if self._summed else twin.outputs.values()
            writes = [[tape.lift(token) for token in queue] for queue in queues]
            carries = [tape.lift(token) for token in state.carried(twin)]
        finally:
            tape.closed = True
        state.replace_carried(twin, (as_token(each.value) for each in carries))
        for queue in twin.outputs.values():
            queue.clear()
        self._surroundings |= {id(x.body): x.surroundings for x in checked if x.surroundings}
        program = Program(
            steps=tuple(tape.steps),
            inputs=tuple(samples.signals),
            outputs=tuple(Signal(Type.of(x[0]), len(x)) for x in writes),
            writes=tuple(tuple(each.note for each in x) for x in writes),
            carries=tuple(each.note for each in carries),
            constant_doubles=doubles,
        )
        return simplify(program), tuple(samples.sources)

    def _stand_in_for_constants(self, twin: Machine, tape: Tape) -> int:
        """Replace the parameters and the other constant coefficients, and count their doubles."""
        offset = 0

        def stand_in(token: Token) -> Traced:
            nonlocal offset
            offset += Type.of(token).doubles
            return tape.add(Constant(offset - Type.of(token).doubles), token)

        parameters = {path: stand_in(value) for path, value in self.parameters.items()}
        for holder in _coefficients(twin):
            holder[0] = stand_in(holder[0])
        for cell, path in twin.parameter_cells.items():
            cell.constants["value"][0] = parameters[path]
        return offset

    def _is_steady(
        self, twin: Machine, layout: tuple[object, ...], fed: Mapping[str, range]
    ) -> bool:
        try:
            check_steady(self.machine, twin, layout, state.layout(twin))
        except Counting as counting:
            self._counted += 1
            if self._counted > _MOST_COUNTED:
                raise Refusal(str(counting)) from None
            return False
        except Unsteady:
            return False
        return all(name in twin.pacing.timed_inputs for name, stages in fed.items() if stages)

    def _alike(self, twin: Machine, periods: int) -> int:
        """For how many periods, from the one that the twin did, all that enters keeps its kind."""
        machine = self.machine
        reads: list[tuple[Varying, int, int]] = []
        for name in machine.pacing.timed_inputs:
            rate = machine.pacing.input_rates[name]
            reads.append((self.inputs[name], twin.fed[name] - rate, rate))
        for actor, cell in machine.cells.items():
            for name, cursor in cell.cursors.items():
                if rate := twin.cells[actor].cursors[name].stage - cursor.stage:
                    reads.append((cursor.values, cursor.stage, rate))
        counts = (values.alike(stage, periods * rate) // rate for values, stage, rate in reads)
        return min(counts, default=periods)

    def _follow(self, twin: Machine, fed: Mapping[str, range], more: int) -> None:
        """Take on the twin's state, with the counters moved on by ``more`` periods like its own."""
        machine = self.machine
        for actor, cell in machine.cells.items():
            ahead = twin.cells[actor]
            ahead.fired += more * (ahead.fired - cell.fired)
            for name, cursor in ahead.cursors.items():
                cursor.stage += more * (cursor.stage - cell.cursors[name].stage)
        for name in machine.pacing.timed_inputs if more else ():
            self._intake.backlogs[name].drop(more * len(fed[name]))
            twin.fed[name] += more * len(fed[name])
        if not machine.pacing.timed_inputs:
            twin.steps += more
        machine.restore(twin.snapshot())
        machine.run()  # nothing can fire; this reports a deadlock


def _coefficients(machine: Machine) -> list[list[Token]]:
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
