"""Delays of one signal that hold the same samples, such as ``u.delay(k)`` for each k.

The longest can stand for them all. A run then keeps one line, and a filter's taps lie along it.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Operation
from flowgraph.scheduler.native.passes.lines import Shift, shifts_of
from flowgraph.scheduler.native.program import Picks, Program, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.replay import Writer


def without_echoes(loop: Program, first_state: Array) -> Program:
    """The loop for a whole run from this state. The carries of the shorter delays are left idle."""
    kinds = loop.carry_types
    longer = _longer_lines(loop, list(state.unpack(first_state, kinds)))
    if not longer:
        return loop
    tape = Writer()

    def leaf(operation: Operation, kind: Type) -> Token:
        if not isinstance(operation, Carry) or operation.position not in longer:
            return tape.leaf(operation, kind)
        line, newest = longer[operation.position]
        return np.reshape(np.ravel(tape.leaf(Carry(line), kinds[line]))[newest], kind.shape)

    values = tape.copy_all(loop, leaf)
    carries = [
        tape.leaf(Carry(k), kinds[k]) if k in longer else values[position]
        for k, position in enumerate(loop.carries)
    ]
    writes = [[values[position] for position in each] for each in loop.writes]
    checks = [x for x, step in zip(values, loop.steps, strict=True) if step.operation.checks]
    return tape.program(loop.inputs, writes, carries, loop.constant_doubles, checks)


def _longer_lines(loop: Program, first: Sequence[Token]) -> dict[int, tuple[int, slice]]:
    """For each carry that a longer one holds too: that one, and the entries that it has there."""
    shifts, longest, found = shifts_of(loop), dict[Hashable, int](), {}
    for k in sorted(range(len(first)), key=lambda k: -first[k].size):
        shift = shifts.get(k) or Shift(True, Picks.of(loop.steps, loop.carries[k]))
        key = shift.enters_last, first[k].dtype, *(x.tobytes() for x in shift.entering)
        line = longest.setdefault(key, k)
        newest = slice(-first[k].size, None) if shift.enters_last else slice(first[k].size)
        if line != k and np.ravel(first[line])[newest].tobytes() == first[k].tobytes():
            found[k] = line, newest
    return found
