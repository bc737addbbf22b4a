"""States that shift their entries along, and that a period also takes as one array.

Such a state is a window that slides over a buffer of twice its size. A period writes the new
entries beside it and moves it on. At the end of the buffer it is copied back, which is once for
each entry that came in. So shifting costs no time, and unlike a ring it stays one array.
"""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value
from flowgraph.scheduler.native.assembly.code import Index, Int, Variable
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.assembly.storage import Storage
from flowgraph.scheduler.native.passes.lines import Shift
from flowgraph.scheduler.native.program import Type


class Window:
    """A carry that shifts, and whose reals have these ``places`` in the packed state."""

    def __init__(
        self, arrays: Arrays, storage: Storage, places: Array, kind: Type, shift: Shift
    ) -> None:
        self._arrays, self._kind, self._shift = arrays, kind, shift
        self._entering = Type((shift.width,), kind.is_complex)
        room, code = kind.doubles + self._entering.doubles, arrays.code
        self._home = storage.reserve(kind.doubles + room) + (0 if shift.enters_last else room)
        self._position = View.packed(
            code, ("%carry",), code.lanes, storage.reserve(1), Type((), False)
        )
        storage.keep(places, self._home + np.arange(kind.doubles), self._position.offset)
        self._start = Variable(code, Int(code, "0"))

    def find_position(self) -> None:
        """Take the window up where `note_position` left it."""
        self._start.set(self._position.load_real(()).lane(0).as_index())

    def _view(self, start: Index, kind: Type) -> View:
        code = self._arrays.code
        pointer = code.address("%carry", start)
        return View.packed(code, (pointer,), code.lanes, self._home, kind)

    def contents(self) -> View:
        """The state as it is now."""
        return self._view(self._start.get(), self._kind)

    def take_in(self, entries: Value) -> View:
        """Write the new entries beside the window, and return the old and the new in one row.

        The present state stays readable until `slide`.
        """
        kind = self._entering
        beside = self._kind.doubles if self._shift.enters_last else -kind.doubles
        self._arrays.copy(entries, self._view(self._start.get() + beside, kind))
        both = Type((self._kind.size + kind.size,), kind.is_complex)
        return self._view(self._start.get() + min(beside, 0), both)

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
