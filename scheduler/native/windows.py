"""Delay lines in generated code: states that only shift their entries along, and take in a few.

Such a state is a window that slides over a buffer of twice its size. A period writes the new
entries beside it and moves it on. At the end of the buffer it is copied back, which is once for
each entry that came in. So a line's length costs no time, and unlike a ring it stays one array.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.arrays import FEW, Arrays, Value
from flowgraph.scheduler.native.code import Index, Int, Variable, typed
from flowgraph.scheduler.native.memory import View
from flowgraph.scheduler.native.program import Program, Type


class Shift(NamedTuple):
    """How a carried array turns into its next value, with its entries counted row by row."""

    enters_last: bool  # whether the new entries come behind the old ones, or ahead of them
    numbers: Array  # of the new entries, as the `Gather` that gives the next value picks them


def shift_of(program: Program, carry: int) -> Shift | None:
    """The shift that a carry undergoes in each period, if that is all that happens to it."""
    operation, kind, operands = program.steps[program.carries[carry]]
    if kind.size <= FEW or not isinstance(operation, operations.Gather):
        return None
    numbers, first = np.frombuffer(operation.numbers, np.int64), 1
    for operand in map(program.steps.__getitem__, operands):
        if operand.operation == operations.Carry(carry):
            own = np.arange(first, first + kind.size)
            leaving = int(numbers[0] - own[0])
            if 0 < leaving < kind.size and np.array_equal(numbers[:-leaving], own[leaving:]):
                return Shift(True, numbers[-leaving:])
            leaving = int(own[-1] - numbers[-1])
            if 0 < leaving < kind.size and np.array_equal(numbers[leaving:], own[:-leaving]):
                return Shift(False, numbers[:leaving])
        first += operand.type.size
    return None


class Window:
    """A carry that shifts. It is taken from its ``slot`` before the loop, and put back after it."""

    def __init__(self, arrays: Arrays, slot: View, kind: Type, shift: Shift) -> None:
        self._arrays, self._slot, self._kind, self._shift = arrays, slot, kind, shift
        self._stride = len(shift.numbers)
        self._buffer = arrays.scratch(Type((2 * kind.size + self._stride,), kind.is_complex))
        self._home = 0 if shift.enters_last else kind.size + self._stride
        self._start = Variable(arrays.code, Int(arrays.code, str(self._home)))
        arrays.copy(slot, self.contents())

    def _view(self, start: Index, kind: Type) -> View:
        code, reals = self._arrays.code, 2 if kind.is_complex else 1
        element = typed("double", code.lanes)
        pointer = code.emit(f"getelementptr {element}, ptr %scratch, i64 {start * reals}")
        return View.packed(code, (pointer,), code.lanes, self._buffer.offset, kind)

    def contents(self) -> View:
        """The state as it is now."""
        return self._view(self._start.get(), self._kind)

    def take_in(self, sources: list[Value]) -> None:
        """Write the new entries beside the window. What it holds stays readable until `slide`."""
        kind = Type((self._stride,), self._kind.is_complex)
        entries = self._arrays.gather(self._shift.numbers, kind, *sources)
        beside = self._kind.size if self._shift.enters_last else -self._stride
        self._arrays.copy(entries, self._view(self._start.get() + beside, kind))

    def slide(self) -> None:
        """Move over the new entries. Once clear of its first place, the window goes back there."""
        code = self._arrays.code
        start = self._start.get() + (self._stride if self._shift.enters_last else -self._stride)
        self._start.set(start)
        travelled = start if self._shift.enters_last else self._home - start
        with code.when(~(travelled < self._kind.size)):
            self._arrays.copy(self.contents(), self._view(self._home, self._kind))
            self._start.set(Int(code, str(self._home)))

    def put_back(self) -> None:
        """Leave the state where the token engine finds it."""
        self._arrays.copy(self.contents(), self._slot)
