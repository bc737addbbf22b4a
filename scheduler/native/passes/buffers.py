"""The memory of lines, and of the values that pass between stages: rows in which time runs on.

Each real that enters a line in a period has a row. The rows of a line have a common position, which
moves on with each block. Once it nears their end, the line's past is copied back to their start.
That is at most once for each entry that came in, so a line's length costs no time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.arrays import FEW, Arrays, Value, unrolled
from flowgraph.scheduler.native.assembly.code import Complex, Index, Int, Scalar, Truth
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.assembly.storage import CACHE_LINE, Storage
from flowgraph.scheduler.native.passes.lines import Line
from flowgraph.scheduler.native.program import Type

ROWS = -1
"""Stands for a line where the rows between stages are meant. They have no past, and do not move."""


OVERRUN = 32
"""The periods by which the last vector of a block may reach beyond its end."""

_LONG_ABOVE = 2048  # periods; a shorter line is copied in no more time than a call takes anyway
_ROOMY_ABOVE = 1024  # periods; a longer line gets the room to be copied back half as often


class Spot(NamedTuple):
    """A row of a line, as it was ``lag`` periods before."""

    line: int
    row: int
    lag: int = 0


class _Extent(NamedTuple):
    """The rows of one line. Each is ``pitch`` reals long, of which the past takes ``lead``."""

    start: int
    rows: int
    pitch: int
    lead: int


def rows_and_lags(numbers: Array, width: int, is_complex: bool) -> tuple[Array, Array]:
    """Where the entries of a line lie, by their `Past` numbers. An imaginary part has the next row."""
    periods, places = np.divmod(numbers, width)
    return places * (2 if is_complex else 1), -periods


class Buffers:
    """The rows of all lines, and ``rows`` more, for blocks of up to ``block`` periods.

    ``places`` has the first real of each carry in the packed state. The ``redirected`` rows may be
    given another address for a block.
    """

    def __init__(
        self,
        arrays: Arrays,
        storage: Storage,
        lines: list[Line],
        places: list[int],
        rows: int,
        block: int,
        redirected: Sequence[int],
    ) -> None:
        self._arrays, self._storage, self.block = arrays, storage, block
        self.code = arrays.code
        self._first_position = storage.reserve(len(lines))
        self._extents = {ROWS: self._reserve(rows, 0, block)}
        for depth, k in sorted((line.depth, k) for k, line in enumerate(lines)):
            lead = -(-depth // CACHE_LINE) * CACHE_LINE
            room = block + (2 * lead if depth > _ROOMY_ABOVE else lead)
            self._extents[k] = self._reserve(lines[k].source.type.doubles, lead, room)
            self._hold(k, lines[k], places)
            if depth > _LONG_ABOVE:
                storage.note_long_line(self._extents[k].start, self._first_position + k, room)
        self._lines = len(lines)
        self._redirected = {row: k for k, row in enumerate(redirected, len(lines))}
        code = arrays.code
        self._origins = code.fresh("%origins")
        code.entry.append(f"{self._origins} = alloca ptr, i64 {1 + len(lines) + len(redirected)}")
        self._set_origin(ROWS, "%carry")
        self._table = arrays.indexes(np.array([self._extents[k] for k in range(len(lines))]))

    def _reserve(self, rows: int, lead: int, room: int) -> _Extent:
        # With an odd number of cache lines to a row, the rows do not compete for the same ones.
        pitch = (-(-(lead + room + OVERRUN) // CACHE_LINE) | 1) * CACHE_LINE
        return _Extent(self._storage.reserve(rows * pitch), rows, pitch, lead)

    def _hold(self, k: int, line: Line, places: list[int]) -> None:
        is_complex, numbers = line.source.type.is_complex, list(line.holds.values())
        parts = np.arange(2 if is_complex else 1)
        rows, lags = rows_and_lags(np.concatenate(numbers), line.width, is_complex)
        packed = [places[carry] + np.arange(x.size * parts.size) for carry, x in line.holds.items()]
        held = self._offset(k, rows[:, None] + parts, lags[:, None])
        self._storage.keep(np.concatenate(packed), held.ravel(), self._first_position + k)

    def _offset(self, line: int, row: Array | int, lag: Array | int) -> Array:
        start, _, pitch, lead = self._extents[line]
        return np.asarray(row * pitch - lag + (start + lead))

    def locate(self, spot: Spot) -> tuple[int, int]:
        """The line of a spot, and its offset from that line's `origin`."""
        if spot.line == ROWS and spot.row in self._redirected:
            return self._redirected[spot.row], 0
        start, _, pitch, lead = self._extents[spot.line]
        return spot.line, start + lead + spot.row * pitch - spot.lag

    def _positions(self) -> View:
        code = self.code
        return View(code, ("%carry",), code.lanes, self._first_position, (0,), (1,), False)

    def _position(self, line: Index) -> Int:
        return self._positions().load_real(line).lane(0).as_index()

    def origin(self, line: Index) -> str:
        """The address from which the spots of a line count, in the first period of this block."""
        return self.code.emit(f"load ptr, ptr {self._place_of_origin(line)}")

    def _set_origin(self, line: Index, address: str) -> None:
        place = self._place_of_origin(line)
        self.code.lines.append(f"store ptr {address}, ptr {place}")

    def _place_of_origin(self, line: Index) -> str:
        return self.code.emit(f"getelementptr ptr, ptr {self._origins}, i64 {line - ROWS}")

    def redirect(self, row: int, address: str, condition: Truth) -> None:
        """In this block, let tasks find a row at another address if the condition holds."""
        code = self.code
        own = code.address("%carry", int(self._offset(ROWS, row, 0)))
        chosen = code.emit(f"select i1 {condition}, ptr {address}, ptr {own}")
        self._set_origin(self._redirected[row], chosen)

    def make_room(self, count: Int) -> None:
        """Before a block of so many periods, copy back the lines that would run off their rows."""
        code = self.code
        with code.loop(0, self._lines) as line:
            start, rows, pitch, lead = (self._table(line * 4 + k) for k in range(4))
            position = self._position(line)
            with code.when(pitch < position + lead + count + OVERRUN):
                with code.loop(0, rows) as row:
                    first = code.address("%carry", start + row * pitch)
                    code.move(code.address(first, position), first, lead)
                self._positions()[line] = code.real(0.0)
            self._set_origin(line, code.address("%carry", self._position(line)))

    def advance(self, count: Int) -> None:
        """After a block of so many periods, move every line on."""
        positions = self._positions()
        with self.code.loop(0, self._lines) as line:
            positions[line] = positions[line] + count.as_real()

    def read(self, now: str, line: int, rows: Array, lags: Array, kind: Type) -> Value:
        """Entries of a line, for the period to which its origin has been moved on as ``now``."""
        arrays, offsets = self._arrays, self._offset(line, rows, lags).reshape(kind.shape)
        parts = [offsets, offsets + self._extents[line].pitch][: 2 if kind.is_complex else 1]
        source = View(arrays.code, (now,), arrays.code.lanes, 0, (0,), (1,), False)

        def entry(index: tuple[int, ...]) -> Scalar:
            reals = [source.load_real(int(part[index])) for part in parts]
            return Complex(*reals) if kind.is_complex else reals[0]

        if kind.size <= FEW:
            return unrolled(kind.shape, entry)
        result = arrays.scratch(kind)
        for places, target in zip(parts, _parts(result), strict=True):
            arrays.scatter(source, places, target, np.ones(kind.shape, bool))
        return result

    def write(self, now: str, line: int, first_row: int, value: Value, kind: Type) -> None:
        """Put the entries of a value into successive rows."""
        arrays, pitch = self._arrays, self._extents[line].pitch
        start = int(self._offset(line, first_row, 0))
        whole = View.packed(arrays.code, (now,), arrays.code.lanes, start, kind)
        strides = tuple(stride * pitch for stride in whole.strides)
        for k in range(2 if kind.is_complex else 1):
            target = replace(whole, offset=start + k * pitch, strides=strides, is_complex=False)
            arrays.copy(_part(value, k), target)


def _parts(view: View) -> list[View]:
    """The real parts of the entries, and the imaginary ones if there are any."""
    return [
        replace(view, offset=view.offset + k, is_complex=False)
        for k in range(2 if view.is_complex else 1)
    ]


def _part(value: Value, k: int) -> Value:
    if isinstance(value, View):
        return _parts(value)[k]
    return unrolled(value.shape, lambda at: value[at].imag if k else value[at].real)
