"""A whole run as programs: one for each stretch of periods that do the same.

The native engine leaves the prefix of a trace, or a state that has yet to find its shape, to the
token engine. A derivative has to pass through those periods too, so each gets a program here.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError, counted, listing
from flowgraph.model.stages import Stages, Varying
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.operations import Carry
from flowgraph.scheduler.native.program import Program, Type
from flowgraph.scheduler.native.reach.surroundings import Surroundings
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.record import Counting, Unsteady, check_steady
from flowgraph.scheduler.reverse.periods import (
    Period,
    Source,
    Subject,
    carries_of,
    coefficients,
    put_carries,
    record_period,
)
from flowgraph.scheduler.reverse.replay import Writer
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import Machine, Snapshot

_MOST_COUNTED = 64
"""A label in a state may change in so many periods. After that it is taken never to rest."""

_MOST_LEFT_OVER = 64
"""Periods of one input for which another has no samples."""


class Stretch(NamedTuple):
    """Periods with one program."""

    program: Program
    before: tuple[Type, ...]  # of the carries that the first period gets
    sources: tuple[Source, ...]
    periods: int
    names: tuple[str, ...] = ()  # of those carries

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


class Recorder:
    """Takes a machine through its inputs, by one recorded period a stretch."""

    def __init__(self, subject: Subject, steps: int | None = None) -> None:
        self._subject, self._machine = subject, subject.machine
        self.periods = 0
        """How far the recording has come."""
        self._intake = Intake(self._machine)
        self._intake.accept(subject.inputs, steps)
        self._intake.refuse_if_endless()
        self._machine.set_parameters(subject.parameters)
        self._stretches: list[Stretch] = []
        self._surroundings: dict[int, Surroundings] = {}
        self._counters: state.Counters = ()
        self._counted = 0

    def course(self) -> Course:
        """Raises a `Refusal` if the graph does not compile."""
        machine, intake = self._machine, self._intake
        if (reason := obstacle(machine)) is not None:
            raise Refusal(reason)
        carry = state.pack(carries_of(machine, ()))
        while not intake.is_empty:
            self._record_a_stretch()
        constants = state.pack(holder[0] for holder in coefficients(machine))
        left_over = list(machine.surplus()) if intake.steps is None else []
        return Course(self._stretches, carry, constants, [*self._surroundings.values()], left_over)

    def _add(self, stretch: Stretch) -> None:
        if self._stretches and self._stretches[-1].goes_on_as(stretch):
            earlier = self._stretches.pop()
            stretch = earlier._replace(periods=earlier.periods + stretch.periods)
        self._stretches.append(stretch)

    def _record_a_stretch(self) -> None:
        machine, intake = self._machine, self._intake
        whole, start = intake.whole_periods(), machine.snapshot()
        if not whole:
            self._refuse_much_left_over()
        intake.release(1 if whole else None)
        fed = {name: range(start.fed[name], stop) for name, stop in machine.fed.items()}
        steps = machine.steps - start.steps
        machine.restore(start)
        period = record_period(self._subject, start, self._counters, fed, steps)
        while whole > 1 and (period.new_counters or len(period.turning_complex) > 1):
            counters = self._counters + period.new_counters
            conversion, changed = self._converted(period, counters)
            try:
                period = record_period(self._subject, changed, counters, fed, steps)
            except Refusal:  # it branches on that number, say, which may yet come to rest
                machine.restore(start)
                break
            self._add(conversion)
            start, self._counters = changed, counters
        self._surroundings |= period.surroundings
        is_steady = whole > 1 and self._is_steady(period, fed)
        more = max(0, self._alike(period.twin, whole) - 1) if is_steady else 0
        self._follow(period.twin, fed, more)
        self._add(Stretch(period.program, period.before, period.sources, 1 + more, period.names))
        self.periods += 1 + more

    def _converted(self, period: Period, counters: state.Counters) -> tuple[Stretch, Snapshot]:
        """Carry the machine's state in a way in which such a period may be steady.

        Return a stretch that only makes this change, and the state after it.
        """
        machine, tape, widened = self._machine, Writer(), period.turning_complex
        values = carries_of(machine, counters)
        carries: list[Token] = [tape.leaf(Carry(k), kind) for k, kind in enumerate(period.before)]
        carries += [x.astype(float) for x in values[len(carries) :]]
        for k in widened:
            carries[k], values[k] = carries[k].astype(complex), values[k].astype(complex)
        put_carries(machine, counters, values)
        program = tape.program([], [[np.zeros(())]], carries, period.program.constant_doubles)
        return Stretch(program, period.before, (), 1), machine.snapshot()

    def _refuse_much_left_over(self) -> None:
        rates, backlogs = self._machine.pacing.input_rates, self._intake.backlogs
        timed = self._machine.pacing.timed_inputs if self._intake.steps is None else []
        if long := [x for x in timed if backlogs[x].length > _MOST_LEFT_OVER * rates[x]]:
            raise DataError(
                f"{listing(long)} has {counted(backlogs[long[0]].length, 'sample')} left when "
                "another input ends. Give the inputs matching lengths."
            )

    def _is_steady(self, period: Period, fed: Mapping[str, range]) -> bool:
        machine, twin = self._machine, period.twin
        layouts: list[tuple[Hashable, ...]] = [
            state.layout(x, self._counters) for x in (machine, twin)
        ]
        try:
            check_steady(machine.snapshot(), twin, *layouts)
        except Counting as counting:
            self._counted += 1
            if self._counted > _MOST_COUNTED:
                raise Refusal(str(counting)) from None
            return False
        except Unsteady:
            return False
        return not period.new_counters and all(
            name in twin.pacing.timed_inputs for name, stages in fed.items() if stages
        )

    def _alike(self, twin: Machine, periods: int) -> int:
        """For how many periods, from the one that the twin did, all that enters keeps its kind."""
        machine = self._machine
        reads: list[tuple[Varying, int, int]] = []
        for name in machine.pacing.timed_inputs:
            rate = machine.pacing.input_rates[name]
            reads.append((self._subject.inputs[name], twin.fed[name] - rate, rate))
        for actor, cell in machine.cells.items():
            for name, cursor in cell.cursors.items():
                if rate := twin.cells[actor].cursors[name].stage - cursor.stage:
                    reads.append((cursor.values, cursor.stage, rate))
        counts = (values.alike(stage, periods * rate) // rate for values, stage, rate in reads)
        return min(counts, default=periods)

    def _follow(self, twin: Machine, fed: Mapping[str, range], more: int) -> None:
        """Take on the twin's state, with the counters moved on by ``more`` periods like its own."""
        machine = self._machine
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
