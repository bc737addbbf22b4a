"""Stages along time: from their steps to tasks, and from those to code."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import indexing, operations
from flowgraph.scheduler.native.arrays import Arrays, Value, as_real
from flowgraph.scheduler.native.buffers import ROWS, Buffers, Spot, rows_and_lags
from flowgraph.scheduler.native.code import (
    Complex,
    Int,
    Real,
    Scalar,
    Variable,
    multiply_add,
    typed,
    widened,
)
from flowgraph.scheduler.native.complex_ufuncs import COMPLEX
from flowgraph.scheduler.native.lines import Flow
from flowgraph.scheduler.native.memory import View
from flowgraph.scheduler.native.program import Type
from flowgraph.scheduler.native.scalars import Cell, Cells
from flowgraph.scheduler.native.stages import taken_by
from flowgraph.scheduler.native.tasks import Shape, Tasks, tasks_of
from flowgraph.scheduler.native.ufuncs import REAL, Table

WIDTH = 8
"""Doubles in a vector along time. LLVM splits one that is wider than the processor's."""

_BEYOND_UFUNCS: Table = {
    "multiply_add": multiply_add,
    "lesser_of": lambda a, b: indexing.in_order(a, b)[0],
    "greater_of": lambda a, b: indexing.in_order(a, b)[1],
    "widen": lambda x: x,
}
_ANY_FACTOR = frozenset({"add", "subtract", "multiply", "divide"})
"""The ufuncs that gain nothing from knowing a literal. A table holds it, so that tasks are alike."""


class Cutting:
    """Cuts stages into tasks.

    It is given the values that are ``fixed``, the ``slots`` of the carries, and the first of the
    ``rows`` of each step that crosses between stages.
    """

    def __init__(
        self,
        arrays: Arrays,
        flow: Flow,
        fixed: Mapping[int, Value],
        slots: Mapping[int, View],
        rows: Mapping[int, int],
    ) -> None:
        self._arrays, self._flow = arrays, flow
        self._fixed, self._slots, self._rows = fixed, slots, rows
        self._cells = Cells()
        self._values: dict[int, list[int]] = {}

    def tasks(self, positions: list[int], first_free_row: int) -> Tasks:
        """The tasks that do these steps."""
        steps = self._flow.steps
        self._cells, self._values = Cells(), {}
        for position in positions:
            operation, kind, _ = step = steps[position]
            taken = taken_by(self._flow, position)
            spell_out = isinstance(operation, operations.Elementwise) and (
                operation.name not in _ANY_FACTOR
            )
            operands = [self._entries(each, spell_out) for each in taken]
            if isinstance(operation, operations.Enter):
                self._store(operands[0], operation.line, 0, kind)
                continue
            if isinstance(operation, operations.Carry):
                entries = self._delayed(operands[0], self._slots[operation.position])
            else:
                entries = self._cells.step(step, [steps[each].type for each in taken], operands)
            self._values[position] = entries
            if position in self._rows:
                self._store(entries, ROWS, self._rows[position], kind)
        return tasks_of(self._cells.cells, first_free_row)

    def _entries(self, position: int, spell_out: bool) -> list[int]:
        operation, kind, _ = self._flow.steps[position]
        if spell_out and isinstance(operation, operations.Literal):
            numbers = np.frombuffer(operation.data, kind.dtype).tolist()
            return [self._cells.literal(x, kind.is_complex) for x in numbers]
        if position not in self._values:
            self._values[position] = list(map(self._cells.add, self._leaves(position)))
        return self._values[position]

    def _leaves(self, position: int) -> Iterator[Cell]:
        """The entries of a step that is no part of this stage."""
        operation, kind, _ = self._flow.steps[position]
        if position in self._fixed:
            view = self._in_memory(position)
            memory = view.pointers[0], view.lanes
            offsets = view.offsets().ravel().tolist() if kind.shape else [view.offset]
            return (Cell("fixed", view.is_complex, (), (x,), memory) for x in offsets)
        if isinstance(operation, operations.Past):
            numbers, line = np.frombuffer(operation.numbers, np.int64), operation.line
            rows, lags = rows_and_lags(numbers, self._flow.lines[line].width, kind.is_complex)
            spots = map(Spot, [line] * kind.size, rows.tolist(), lags.tolist())
        else:
            spots = map(Spot, [ROWS] * kind.size, _rows_from(self._rows[position], kind))
        return (Cell("load", kind.is_complex, (), _with_parts(x, kind)) for x in spots)

    def _in_memory(self, position: int) -> View:
        operation, kind, _ = self._flow.steps[position]
        if isinstance(operation, operations.Literal):
            return self._arrays.table(np.frombuffer(operation.data, kind.dtype).reshape(kind.shape))
        return self._arrays.in_memory_once(self._fixed[position], True)

    def _delayed(self, entries: list[int], slot: View) -> list[int]:
        offsets = slot.offsets().ravel().tolist() if slot.shape else [slot.offset]
        return [
            self._cells.add(Cell("shift", slot.is_complex, (entry,), (offset,)))
            for entry, offset in zip(entries, offsets, strict=True)
        ]

    def _store(self, entries: list[int], line: int, first_row: int, kind: Type) -> None:
        for entry, row in zip(entries, _rows_from(first_row, kind), strict=True):
            spots = _with_parts(Spot(line, row), kind)
            self._cells.add(Cell("store", kind.is_complex, (entry,), spots))


def _rows_from(first: int, kind: Type) -> range:
    return range(first, first + kind.doubles, 2 if kind.is_complex else 1)


def _with_parts(spot: Spot, kind: Type) -> tuple[Spot, ...]:
    return (spot, Spot(spot.line, spot.row + 1, spot.lag)) if kind.is_complex else (spot,)


def run_tasks(arrays: Arrays, buffers: Buffers, tasks: Tasks, count: Int) -> None:
    """Emit a loop over the tasks of a stage, each of which runs through ``count`` periods."""
    code, table = arrays.code, _table(buffers, tasks)
    entry = arrays.indexes(table)
    with code.loop(0, table.size, table.shape[1]) as row:
        for shape in code.cases(entry(row), len(tasks.shapes)):
            fields = (entry(row + k) for k in range(1, table.shape[1]))
            _Task(arrays, buffers, fields).run(tasks.shapes[shape], count)


def _table(buffers: Buffers, tasks: Tasks) -> Array:
    """A row for each task: its shape, then a line and an offset for each spot, or a plain offset."""

    def fields(place: Hashable) -> tuple[Hashable, ...]:
        return buffers.locate(place) if isinstance(place, Spot) else (place,)

    rows = [[shape, *(x for each in places for x in fields(each))] for shape, places in tasks.tasks]
    width = max(map(len, rows), default=1)
    return np.array([row + [0] * (width - len(row)) for row in rows], np.int64).reshape(-1, width)


_Emitter = Callable[..., Scalar | None]
"""Emits a cell for one vector, given the vector's first period and the cell's operands."""


class _Task:
    """The code of one shape. ``fields`` loads the entries of the task's row, one after another.

    The last vector of a block may reach beyond its end. Nothing reads what is computed there.
    """

    def __init__(self, arrays: Arrays, buffers: Buffers, fields: Iterator[Int]) -> None:
        self._arrays, self._code, self._buffers, self._fields = arrays, arrays.code, buffers, fields
        self._periods = max(1, WIDTH // self._code.lanes)  # in a vector
        self._width = self._periods * self._code.lanes
        self._delays: list[tuple[Variable[Real], View]] = []

    def run(self, shape: Shape, count: Int) -> None:
        emitters = [self._prepare(cell, shape) for cell in shape]
        with self._code.loop(0, count, self._periods) as period:
            values: list[Scalar | None] = []
            for cell, emit in zip(shape, emitters, strict=True):
                values.append(emit(period, *(values[each] for each in cell.operands)))
        for last, slot in self._delays:
            spilled = self._arrays.scratch(Type((self._periods,), False))
            self._store(self._code.address("%scratch", spilled.offset), last.get())
            slot[()] = spilled[(count - 1) & (self._periods - 1)]

    def _prepare(self, cell: Cell, shape: Shape) -> _Emitter:
        """Emit what a cell needs before the loop over time."""
        code, parts = self._code, range(2 if cell.is_complex else 1)
        match cell.name, cell.setting:
            case "load", _:
                rows = [self._row() for _ in parts]
                return lambda at: _joined([self._load(code.address(row, at)) for row in rows])
            case "store", _:
                rows = [self._row() for _ in parts]
                return lambda at, value: self._store_parts(rows, at, value)
            case "shift", _:
                return self._delay(cell.is_complex)
            case "fixed", (str(pointer), int(lanes)):
                view = View(code, (pointer,), lanes, 0, (0,), (1,), cell.is_complex)
                gain = widened(view[next(self._fields)], self._width)
                return lambda at: gain
            case "literal", bytes(data):
                number = Complex.of(code, complex(np.frombuffer(data, complex)[0]))
                return lambda at: number if cell.is_complex else number.real
        ufuncs = COMPLEX if any(shape[each].is_complex for each in cell.operands) else REAL
        function = _BEYOND_UFUNCS.get(cell.name) or ufuncs[cell.name]
        if cell.is_complex:
            return lambda at, *operands: Complex.of(code, as_real(function(*operands)))
        return lambda at, *operands: as_real(function(*operands))

    def _row(self) -> str:
        return self._code.address(self._buffers.origin(next(self._fields)), next(self._fields))

    def _load(self, address: str) -> Real:
        name = self._code.emit(f"load {typed('double', self._width)}, ptr {address}, align 8")
        return Real(self._code, name, self._width)

    def _store(self, address: str, value: Real) -> None:
        name = value.at_width(self._width)
        self._code.lines.append(
            f"store {typed('double', self._width)} {name}, ptr {address}, align 8"
        )

    def _store_parts(self, rows: list[str], period: Int, value: Scalar) -> None:
        for row, part in zip(rows, (value.real, value.imag), strict=False):
            self._store(self._code.address(row, period), part)

    def _delay(self, is_complex: bool) -> _Emitter:
        """A delay of one period joins the end of the last vector to the start of this one."""
        code, width = self._code, self._width
        first = (code.address("%carry", next(self._fields)),)
        slots = [View(code, first, code.lanes, k, (), (), False) for k in range(1 + is_complex)]
        lasts = [Variable(code, slot.load_real(()), width) for slot in slots]
        self._delays += zip(lasts, slots, strict=True)
        picks = list(range(width - code.lanes, 2 * width - code.lanes))

        def delay(period: Int, value: Scalar) -> Scalar:
            delayed = []
            for last, part in zip(lasts, (value.real, value.imag), strict=False):
                whole = widened(part, width).real
                delayed.append(code.shuffle(last.get(), whole, picks))
                last.set(whole)
            return _joined(delayed)

        return delay


def _joined(parts: list[Real]) -> Scalar:
    return Complex(*parts) if len(parts) == 2 else parts[0]
