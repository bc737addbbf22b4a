"""The code of a stage that runs period by period. Most programs are one such stage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.assembly.arrays import (
    FEW,
    SMALL,
    Arrays,
    Pieces,
    Value,
    in_registers,
    unrolled,
)
from flowgraph.scheduler.native.assembly.code import Code, Index, Int, Truth, Variable
from flowgraph.scheduler.native.assembly.memory import View
from flowgraph.scheduler.native.lowering.steps import emit_step, pieces_of
from flowgraph.scheduler.native.lowering.windows import Window
from flowgraph.scheduler.native.passes.buffers import ROWS, Buffers, rows_and_lags
from flowgraph.scheduler.native.passes.lines import Flow
from flowgraph.scheduler.native.passes.stages import taken_by
from flowgraph.scheduler.native.program import Program, Type

_BYTES = 8  # of a real


class Signals:
    """The samples of the inputs and then the outputs, wherever the caller keeps them."""

    def __init__(self, code: Code, program: Program) -> None:
        self._code, self._signals = code, program.inputs + program.outputs
        self._places = [
            (
                Int(code, self._field(first, "i64")),
                [self._field(first + 1 + k, "ptr") for k in range(code.lanes)],
            )
            for first in range(0, (1 + code.lanes) * len(self._signals), 1 + code.lanes)
        ]

    def _field(self, position: int, kind: str) -> str:
        address = self._code.emit(f"getelementptr i64, ptr %signals, i64 {position}")
        return self._code.emit(f"load {kind}, ptr {address}")

    def sample(self, signal: int, period: Int, sample: Index) -> View:
        (kind, rate), (stride, pointers) = self._signals[signal], self._places[signal]
        place = (period * rate + sample) * stride
        addresses = (self._code.emit(f"getelementptr i8, ptr {p}, i64 {place}") for p in pointers)
        return View.packed(self._code, tuple(addresses), 1, 0, kind)

    def is_plain(self, signal: int) -> bool:
        """Whether a signal has one real a period, and one lane."""
        return self._code.lanes == 1 and self._signals[signal] == (Type((), False), 1)

    def is_dense(self, signal: int) -> Truth:
        """Whether the samples of a plain signal follow each other in memory."""
        stride = self._places[signal][0]
        return (stride < _BYTES + 1) & ~(stride < _BYTES)


class Memory(NamedTuple):
    """Where the stages of a flow find what they share."""

    signals: Signals
    fixed: dict[int, Value]  # by step
    slots: dict[int, View]  # by carry
    windows: dict[int, Window]  # by carry
    rows: dict[int, int]  # the first of each step that crosses between stages
    buffers: Buffers


def run_in_turn(
    arrays: Arrays, flow: Flow, memory: Memory, positions: list[int], start: Int, stop: Int
) -> Int:
    """Emit a loop over periods, and return the one it reached: ``stop``, unless a check failed."""
    return _Loop(arrays, flow, memory, positions).run(start, stop)


class _Loop:
    def __init__(self, arrays: Arrays, flow: Flow, memory: Memory, positions: list[int]) -> None:
        self.arrays, self.code, self.flow, self.memory = arrays, arrays.code, flow, memory
        self.positions = positions
        own = (flow.steps[position].operation for position in positions)
        self.carries = [each.position for each in own if isinstance(each, operations.Carry)]
        self.windows = {k: memory.windows[k] for k in self.carries if k in memory.windows}
        self.registers = {
            k: self._variables(memory.slots[k])
            for k in self.carries
            if k in memory.slots and flow.steps[flow.carries[k][0]].type.size <= FEW
        }
        self.pre_arrays = self._pre_arrays()
        self.values: dict[int, Value] = {}
        self._before = self.code.lines  # what runs once, ahead of this loop
        self._origins: dict[int, str] = {}

    def _pre_arrays(self) -> set[int]:
        """The large gathers that only a factorization takes. It gathers them where it works."""
        steps = self.flow.steps
        own = (steps[position] for position in self.positions)
        found = {x.operands[0] for x in own if isinstance(x.operation, operations.Triangularize)}
        found = {k for k in found if isinstance(steps[k].operation, operations.Gather)}
        if found:
            takers = Counter(k for each in self.positions for k in taken_by(self.flow, each))
            found = {k for k in found & set(self.positions) if takers[k] == 1}
        return {k for k in found if steps[k].type.size > SMALL and k not in self.memory.rows}

    def _variables(self, slot: View) -> Array:
        return unrolled(slot.shape, lambda at: Variable(self.code, slot[at]))

    def run(self, start: Int, stop: Int) -> Int:
        code, reached, self.start = self.code, Variable(self.code, start), start
        for window in self.windows.values():
            window.find_position()
        loop = code.lines = []
        with code.leavable(), code.loop(start, stop) as self.period:
            self.rooms = self._large_samples(self.period)
            self.arrays.upcoming = list(self._large_samples(self.period + 1).values())
            for position in self.positions:
                if position not in self.pre_arrays:
                    self._do(position)
            self.arrays.upcoming = []
            self._carry_over()
            reached.set(self.period + 1)
        code.lines = self._before
        code.lines += loop
        for k, variables in self.registers.items():
            self.arrays.copy(_read(variables), self.memory.slots[k])
        for window in self.windows.values():
            window.note_position()
        return reached.get()

    def _large_samples(self, period: Int) -> dict[int, View]:
        """Where a single run first writes each large output of a period, by the step that makes it."""
        steps, found = self.flow.steps, {}
        for write, _, operands in map(steps.__getitem__, self.positions):
            if type(write) is not operations.Write or self.code.lanes > 1 or operands[0] in found:
                continue
            if steps[operands[0]].type.size > 2 * FEW:
                found[operands[0]] = self.memory.signals.sample(write.signal, period, write.sample)
        return found

    def _now(self, line: int) -> str:
        """The origin of a line, moved on to this period."""
        code = self.code
        if line not in self._origins:
            with code.within(self._before):
                origin = "%carry" if line == ROWS else self.memory.buffers.origin(line)
                self._origins[line] = code.address(origin, 0 - self.start)
        return code.address(self._origins[line], self.period)

    def _do(self, position: int) -> None:
        operation, kind, operands = self.flow.steps[position]
        memory = self.memory
        match operation:
            case operations.WriteAll(signal):
                frame = self.arrays.in_memory(self._value(*operands))
                for row, sample in self._samples(signal, frame):
                    self.arrays.copy(row, sample)
                return
            case operations.Write(signal, sample):
                self._write(signal, sample, *operands)
                return
            case operations.Enter(line):
                memory.buffers.write(self._now(line), line, 0, self._value(*operands), kind)
                return
            case operations.Read():
                value = self._brought_in(position)
            case operations.Slide(k):
                value = self.windows[k].take_in(self._value(operands[1]))
            case operations.Carry(k) if k in self.windows:
                value = self.windows[k].contents()
            case operations.Carry(k):
                value = _read(self.registers[k]) if k in self.registers else memory.slots[k]
            case _:
                value = emit_step(
                    self.arrays,
                    self.flow.steps,
                    position,
                    self._operand,
                    memory.fixed,
                    self.rooms.get(position),
                )
        self.values[position] = value
        if position in memory.rows:
            memory.buffers.write(self._now(ROWS), ROWS, memory.rows[position], value, kind)

    def _write(self, signal: int, sample: int, position: int) -> None:
        value = self._value(position)
        if value is not self.rooms.pop(position, None):
            self.arrays.copy(value, self.memory.signals.sample(signal, self.period, sample))

    def _operand(self, position: int) -> Value | Pieces:
        if position in self.pre_arrays:
            return pieces_of(self.flow.steps[position], self._value, self.memory.fixed)
        return self._value(position)

    def _value(self, position: int) -> Value:
        if position in self.memory.fixed:
            return self.memory.fixed[position]
        if position not in self.values:
            self.values[position] = self._brought_in(position)
        return self.values[position]

    def _brought_in(self, position: int) -> Value:
        """A value from a signal, from a line, or from an earlier stage."""
        (operation, kind, _), memory = self.flow.steps[position], self.memory
        match operation:
            case operations.ReadAll(signal):
                frame = self.arrays.scratch(kind)
                for row, sample in self._samples(signal, frame):
                    self.arrays.copy(sample, row)
                return frame
            case operations.Read(signal, sample):
                view = memory.signals.sample(signal, self.period, sample)
                return in_registers(view) if kind.size <= FEW else view
            case operations.Past(line, numbers):
                width = self.flow.lines[line].width
                places = rows_and_lags(np.frombuffer(numbers, np.int64), width, kind.is_complex)
                return memory.buffers.read(self._now(line), line, *places, kind)
        rows = memory.rows[position] + np.arange(0, kind.doubles, 2 if kind.is_complex else 1)
        return memory.buffers.read(self._now(ROWS), ROWS, rows, np.zeros_like(rows), kind)

    def _samples(self, signal: int, frame: View) -> Iterator[tuple[View, View]]:
        """A loop over the rows of a frame, each with its sample of a signal."""
        with self.code.loop(0, frame.shape[0]) as k:
            yield frame.row(k), self.memory.signals.sample(signal, self.period, k)

    def _carry_over(self) -> None:
        slots = self.memory.slots
        values = {k: self._value(self.flow.carries[k][1]) for k in self.carries if k in slots}
        for k, value in values.items():  # read all that lies in a slot before any is written
            if k in self.registers:
                values[k] = in_registers(value)
            elif isinstance(value, View) and value.pointers == ("%carry",) and value != slots[k]:
                values[k] = self.arrays.copied(value)
        for k, value in values.items():
            if k in self.registers:
                scalars = in_registers(value).flat
                for variable, scalar in zip(self.registers[k].flat, scalars, strict=True):
                    variable.set(scalar)
            elif not (isinstance(value, View) and value == slots[k]):
                self.arrays.copy(value, slots[k])
        for window in self.windows.values():
            window.slide()


def _read(variables: Array) -> Array:
    return unrolled(variables.shape, lambda index: variables[index].get())
