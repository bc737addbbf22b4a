"""The pass that moves the many samples of a period as one array.

A period of a frame-based graph has hundreds of samples, each of which would be read and written by
instructions of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowgraph.scheduler.native.operations import Gather, Read, ReadAll
from flowgraph.scheduler.native.program import Program, Signal, Step, Type, simplify

_MOST_SINGLY = 32  # samples a period


def with_frames(program: Program) -> Program:
    """A program that reads its faster inputs whole, and has one step for each faster output."""
    framed = [k for k, signal in enumerate(program.inputs) if signal.rate > _MOST_SINGLY]
    if not framed and all(signal.rate <= _MOST_SINGLY for signal in program.outputs):
        return program
    steps = [Step(ReadAll(k, 0), _whole(program.inputs[k])) for k in framed]

    def moved(positions: tuple[int, ...]) -> tuple[int, ...]:
        return tuple([position + len(framed) for position in positions])

    for operation, kind, operands in program.steps:
        if isinstance(operation, Read) and operation.signal in framed:
            numbers = 1 + operation.sample * kind.size + np.arange(kind.size)
            steps.append(Step(Gather(numbers.tobytes()), kind, (framed.index(operation.signal),)))
        else:
            steps.append(Step(operation, kind, moved(operands)))
    writes = list(map(moved, program.writes))
    for k, (signal, samples) in enumerate(zip(program.outputs, writes, strict=True)):
        if signal.rate > _MOST_SINGLY:
            kind, writes[k] = _whole(signal), (len(steps),)
            steps.append(Step(Gather(np.arange(1, kind.size + 1).tobytes()), kind, samples))
    return simplify(
        replace(program, steps=tuple(steps), writes=tuple(writes), carries=moved(program.carries))
    )


def _whole(signal: Signal) -> Type:
    return signal.type._replace(shape=(signal.rate, *signal.type.shape))
