"""Running a program from buffers: compiled where it is a loop, and else by numpy."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.caching import cached_property
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Constant, Operation, Read, Require
from flowgraph.scheduler.native.program import Program, Signal, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.replay import evaluated

if TYPE_CHECKING:
    from flowgraph.scheduler.native.lowering import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.lowering.jit")

_FEWEST_COMPILED = 8
"""A gradient is asked for again and again, so compiling pays for all but the shortest loops."""

_SHORT = 2**17
"""Bytes of signals. So few are copied sooner than compiled code is told where they are."""


class Outcome(NamedTuple):
    """What some periods of a program gave."""

    carry: Array
    outputs: list[Array]
    failed_a_check: bool


class _Call(NamedTuple):
    """Compiled code with its memory and its signals."""

    memory: jit.Workspace
    located: jit.Located
    signals: list[Array]

    def make(self, carry: Array, constants: Array) -> tuple[Array, int]:
        """The carry after as many periods as pass their checks, and their number."""
        self.memory.take_state(carry[:, None])
        self.memory.constants[:, 0] = constants
        count = self.memory.run(self.located)
        return self.memory.state()[:, 0], count


class Loop:
    """A program, and the types of the carries that its first period takes."""

    def __init__(self, program: Program, before: Sequence[Type]) -> None:
        self.program, self.before = program, list(before)
        self.can_repeat = self.before == program.carry_types
        self.bytes_a_period = 8 * sum(kind.doubles * rate for kind, rate in program.outputs)
        read = 8 * sum(kind.doubles * rate for kind, rate in program.inputs)
        self._all_bytes_a_period = self.bytes_a_period + read
        given = [program.steps[position].operation for position in program.carries]
        self._is_idle = given == [Carry(k) for k in range(len(before))]
        self._spare: dict[int, _Call] = {}

    @cached_property
    def _kernel(self) -> jit.Kernel:
        return jit.compile_program(self.program, 1)

    def run(
        self, periods: int, carry: Array, constants: Array, samples: Sequence[Array]
    ) -> Outcome:
        """A period in which compiled code fails a check is done by numpy."""
        compiles = self.can_repeat and periods >= _FEWEST_COMPILED
        if compiles and periods * self._all_bytes_a_period <= _SHORT:
            outcome = self._run_short(periods, carry, constants, samples)
            if outcome is not None:
                return outcome
        outputs = _signals(self.program.outputs, periods)
        signals = [*(x if jit.is_loadable(x) else x.copy() for x in samples), *outputs]
        rates = [rate for _, rate in self.program.inputs + self.program.outputs]
        done, failed = 0, False

        def rest() -> list[Array]:
            return [x[done * rate :] for x, rate in zip(signals, rates, strict=True)]

        while done < periods:
            if compiles:
                carry, count = self._call(rest(), periods - done).make(carry, constants)
                done += count
            if done < periods:
                carry, holds = self._one_period(carry, constants, rest())
                done, failed = done + 1, failed or not holds
        return Outcome(carry, outputs, failed)

    def _call(self, signals: list[Array], periods: int) -> _Call:
        kernel = self._kernel
        located = kernel.locate([x[None] for x in signals], 1, periods)
        return _Call(jit.Workspace(kernel), located, signals)

    def _run_short(
        self, periods: int, carry: Array, constants: Array, samples: Sequence[Array]
    ) -> Outcome | None:
        """In the memory of the last such run, unless another thread has it. None if a check failed."""
        call = self._spare.pop(periods, None) or self._call(
            _signals(self.program.inputs + self.program.outputs, periods), periods
        )
        for own, given in zip(call.signals, samples, strict=False):
            own[...] = given
        carry, count = call.make(carry, constants)
        outputs = [x.copy() for x in call.signals[len(samples) :]]
        self._spare = {periods: call}
        return Outcome(carry, outputs, False) if count == periods else None

    def once(self, carry: Array, constants: Array) -> Array:
        """The carry after the one period of a program without signals."""
        return carry if self._is_idle else self._one_period(carry, constants, [])[0]

    def _one_period(
        self, carry: Array, constants: Array, signals: Sequence[Array]
    ) -> tuple[Array, bool]:
        """Write a period's outputs. Return the next carry, and whether every check held."""
        program, carried = self.program, list(state.unpack(carry, self.before))

        def leaf(operation: Operation, kind: Type) -> Token:
            if isinstance(operation, Carry):
                return carried[operation.position]
            if isinstance(operation, Read):
                sample: Token = signals[operation.signal][operation.sample]
                return sample
            assert isinstance(operation, Constant)
            return next(state.unpack(constants[operation.offset :][: kind.doubles], [kind]))

        values = evaluated(program, leaf)
        for output, positions in zip(signals[len(program.inputs) :], program.writes, strict=True):
            output[: len(positions)] = [values[position] for position in positions]
        pairs = zip(program.steps, values, strict=True)
        holds = all(value for step, value in pairs if isinstance(step.operation, Require))
        return state.pack(values[position] for position in program.carries), holds


def _signals(signals: Sequence[Signal], periods: int) -> list[Array]:
    """Empty arrays. They share one block, which the system hands out faster than many."""
    sizes = [periods * rate * kind.doubles for kind, rate in signals]
    block, ends = np.empty(sum(sizes)), itertools.accumulate(sizes)
    return [
        block[end - size : end].view(kind.dtype).reshape(periods * rate, *kind.shape)
        for (kind, rate), size, end in zip(signals, sizes, ends, strict=True)
    ]
