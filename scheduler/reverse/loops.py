"""Running a program from buffers: compiled where it is a loop, and else by numpy."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.operations import Carry, Constant, Operation, Read, Require
from flowgraph.scheduler.native.program import Program, Type
from flowgraph.scheduler.reverse.replay import evaluated

if TYPE_CHECKING:
    from flowgraph.scheduler.native import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.jit")

_FEWEST_COMPILED = 8
"""A gradient is asked for again and again, so compiling pays for all but the shortest loops."""


class Outcome(NamedTuple):
    """What some periods of a program gave."""

    carry: Array
    outputs: list[Array]
    failed_a_check: bool


class Loop:
    """A program, and the types of the carries that its first period takes."""

    def __init__(self, program: Program, before: Sequence[Type]) -> None:
        self.program, self.before = program, list(before)
        self.can_repeat = self.before == program.carry_types
        self.bytes_a_period = 8 * sum(kind.doubles * rate for kind, rate in program.outputs)

    @functools.cached_property
    def _kernel(self) -> jit.Kernel:
        return jit.compile_program(self.program, 1)

    def run(
        self, periods: int, carry: Array, constants: Array, samples: Sequence[Array]
    ) -> Outcome:
        """A period in which compiled code fails a check is done by numpy."""
        program, outputs = self.program, self._empty_outputs(periods)
        signals = [x if jit.is_loadable(x) else x.copy() for x in samples]
        signals += outputs
        rates = [rate for _, rate in program.inputs + program.outputs]
        done, failed = 0, False
        while done < periods:
            rest = [x[done * rate :] for x, rate in zip(signals, rates, strict=True)]
            if self.can_repeat and periods >= _FEWEST_COMPILED:
                carry, count = self._compiled(periods - done, carry, constants, rest)
                done += count
                rest = [x[count * rate :] for x, rate in zip(rest, rates, strict=True)]
            if done < periods:
                carry, holds = self._one_period(carry, constants, rest)
                done, failed = done + 1, failed or not holds
        return Outcome(carry, outputs, failed)

    def _compiled(
        self, periods: int, carry: Array, constants: Array, signals: Sequence[Array]
    ) -> tuple[Array, int]:
        """The carry after as many periods as pass their checks, and their number."""
        memory = jit.Workspace(self._kernel)
        memory.take_state(carry[:, None])
        memory.constants[:, 0] = constants
        count = memory.run(self._kernel.locate([x[None] for x in signals], 1, periods), 0)
        return memory.state()[:, 0], count

    def _empty_outputs(self, periods: int) -> list[Array]:
        """They share one block, which the system hands out faster than many."""
        block = np.empty(periods * self.bytes_a_period // 8)
        outputs: list[Array] = []
        for kind, rate in self.program.outputs:
            own, block = np.split(block, [periods * rate * kind.doubles])
            outputs.append(own.view(kind.dtype).reshape(periods * rate, *kind.shape))
        return outputs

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
