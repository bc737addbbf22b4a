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
from flowgraph.scheduler.native.storage import Storage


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
    """A carry that shifts, and whose reals have these ``places`` in the packed state."""

    def __init__(
        self, arrays: Arrays, storage: Storage, places: Array, kind: Type, shift: Shift
    ) -> None:
        self._arrays, self._kind, self._shift = arrays, kind, shift
        self._entering = Type((len(shift.numbers),), kind.is_complex)
        room, code = kind.doubles + self._entering.doubles, arrays.code
        self._home = storage.reserve(kind.doubles + room) + (0 if shift.enters_last else room)
        self._position = View.packed(
            code, ("%carry",), code.lanes, storage.reserve(1), Type((), False)
        )
        storage.keep(places, self._home + np.arange(kind.doubles), self._position.offset)
        self._start = Variable(code, self._position.load_real(()).lane(0).as_index())

    def _view(self, start: Index, kind: Type) -> View:
        code = self._arrays.code
        element = typed("double", code.lanes)
        pointer = code.emit(f"getelementptr {element}, ptr %carry, i64 {start}")
        return View.packed(code, (pointer,), code.lanes, self._home, kind)

    def contents(self) -> View:
        """The state as it is now."""
        return self._view(self._start.get(), self._kind)

    def take_in(self, sources: list[Value]) -> None:
        """Write the new entries beside the window. What it holds stays readable until `slide`."""
        kind = self._entering
        entries = self._arrays.gather(self._shift.numbers, kind, *sources)
        beside = self._kind.doubles if self._shift.enters_last else -kind.doubles
        self._arrays.copy(entries, self._view(self._start.get() + beside, kind))

    def slide(self) -> None:
        """Move over the new entries. Once clear of its first place, the window goes back there."""
        code, stride = self._arrays.code, self._entering.doubles
        start = self._start.get() + (stride if self._shift.enters_last else -stride)
        self._start.set(start)
        travelled = start if self._shift.enters_last else 0 - start
        with code.when(~(travelled < self._kind.doubles)):
            self._arrays.copy(self.contents(), self._view(0, self._kind))
            self._start.set(Int(code, "0"))

    def note_position(self) -> None:
        """Leave word of where the window stands, for the next call."""
        self._position[()] = self._start.get().as_real()
