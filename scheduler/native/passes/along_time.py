"""Stages along time: from their steps, and the places of their operands, to tasks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.assembly.arrays import Arrays, Value
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.passes.buffers import ROWS, Spot, rows_and_lags
from flowgraph.scheduler.native.passes.lines import Flow
from flowgraph.scheduler.native.passes.scalars import Cell, Cells, with_dealing
from flowgraph.scheduler.native.passes.stages import taken_by
from flowgraph.scheduler.native.passes.tasks import Tasks, tasks_of
from flowgraph.scheduler.native.program import Type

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
        return tasks_of(with_dealing(self._cells.cells), first_free_row)

    def _entries(self, position: int, spell_out: bool) -> list[int]:
        if not spell_out and position in self._values:
            return self._values[position]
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
        value = self._fixed[position]
        return value if isinstance(value, View) else self._arrays.in_memory_once(value, True)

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
