"""The transpose of a run's usual period in its plainest form, with names, for a graph to be made of."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Constant, Operation, Read
from flowgraph.scheduler.native.program import Program, Signal, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.gradient import Task, course_of, explaining_refusals
from flowgraph.scheduler.reverse.keeping import assembled, entries_read, part
from flowgraph.scheduler.reverse.replay import Writer
from flowgraph.scheduler.reverse.stretches import Stretch
from flowgraph.scheduler.reverse.transposition import (
    Linearization,
    Wanted,
    backward_leaves,
    moving_carries,
    with_all_that_moves,
    zeros,
)


class Diagrammed(NamedTuple):
    """A program that writes each period's share of the derivative by each parameter."""

    program: Program
    seed: Read  # the weight of the period's total
    signals: list[str]  # the name of each
    carries: list[str]  # the state whose weight each is
    parameters: dict[int, str]  # by their offsets
    constants: Array


def diagrammed(task: Task) -> Diagrammed:
    """Record a task's run, and transpose the period of its longest loop."""
    course, constants = course_of(task), state.pack(task.parameters.values())
    loops = [x for x in course.stretches if list(x.before) == x.program.carry_types]
    if not loops:
        raise DataError("no period of this run ends as it began. Give more samples.")
    loop, moving = max(loops, key=lambda stretch: stretch.periods), frozenset[int]()
    for stretch in course.stretches[: 1 + course.stretches.index(loop)]:
        wanted = Wanted(len(constants), moving, frozenset())
        if stretch in loops:
            moving = with_all_that_moves(stretch.program, wanted).carries
        else:
            moving = moving_carries(stretch.program, wanted)
    kinds = [Type.of(value) for value in task.parameters.values()]
    offsets = list(itertools.accumulate((kind.doubles for kind in kinds), initial=0))[:-1]
    seed = Read(len(loop.program.inputs) + len(loop.before), 0)
    with np.errstate(all="ignore"), explaining_refusals(task):
        whole = _transposed(loop, sorted(moving), list(zip(offsets, kinds, strict=True)), seed)
        program = _reading_parts(whole, len(loop.program.inputs), loop.before)
    origins = enumerate(origin for origin, _ in loop.sources)
    signals = [x if isinstance(x, str) else f"stages {k}" for k, x in origins]
    (of,) = task.choice.outputs or task.choice.probe
    return Diagrammed(
        program,
        seed,
        [*signals, *(f"{x} state" if x in signals else x for x in loop.names), f"d {of}"],
        [loop.names[k] for k in sorted(moving)],
        {k: x for k, x, kind in zip(offsets, task.parameters, kinds, strict=True) if kind.size},
        np.concatenate([constants, course.coefficients]),
    )


def _transposed(
    loop: Stretch, moving: list[int], parameters: list[tuple[int, Type]], seed: Read
) -> Program:
    tape, period = Writer(), loop.program
    leaves: list[tuple[Operation, Type]] = [(Carry(k), loop.before[k]) for k in moving]
    leaves += [(Constant(offset), kind) for offset, kind in parameters]
    places = {step[:2]: k for k, step in enumerate(period.steps) if step[:2] in leaves}
    linear = Linearization(
        tape, period, backward_leaves(tape, period), set(places.values()), guarded=False
    )
    given = [(period.carries[k], tape.leaf(Carry(i), loop.before[k])) for i, k in enumerate(moving)]
    total = Type((), False)
    found = linear.transposed([(period.writes[0][0], tape.leaf(seed, total)), *given])
    weights = [found.get(places.get(leaf, -1), zeros(leaf[1])) for leaf in leaves]
    inputs = [*period.inputs, *(Signal(kind, 1) for kind in (*loop.before, total))]
    writes = [[weight] for weight in weights[len(moving) :]]
    return tape.program(inputs, writes, weights[: len(moving)], period.constant_doubles)


def _reading_parts(program: Program, first: int, states: Collection[Type]) -> Program:
    """The same program, which takes only the entries of each state that it uses."""
    tape = Writer()
    needed = entries_read(program, first, [kind for kind, _ in program.inputs[first:]])

    def leaf(operation: Operation, kind: Type) -> Token:
        if not isinstance(operation, Read) or not 0 <= operation.signal - first < len(states):
            return tape.leaf(operation, kind)
        entries = np.flatnonzero(needed[operation.signal - first])
        read = tape.leaf(operation, Type.of(part(zeros(kind), entries)))
        return assembled(tape, kind, [(read, entries, np.arange(len(entries)))])

    values = tape.copy_all(program, leaf)
    writes = [[values[position]] for (position,) in program.writes]
    carries = [values[position] for position in program.carries]
    return tape.program(program.inputs, writes, carries, program.constant_doubles)
