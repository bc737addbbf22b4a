"""From a program to the LLVM assembly of one loop over time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import linalg
from flowgraph.scheduler.native.arrays import SMALL, Arrays, Value, View, unrolled
from flowgraph.scheduler.native.code import Code, Int, Variable
from flowgraph.scheduler.native.program import Op, Program, Type
from flowgraph.scheduler.native.ufuncs import COMPLEX, REAL

_HEADER = (
    "define i64 @periods(ptr noalias %carry, ptr noalias %constants, ptr noalias %tables, "
    "ptr noalias %scratch, ptr noalias %signals, i64 %count) {"
)


class Lowered(NamedTuple):
    """The function ``periods``, and the memory that it needs.

    ``signals`` holds, for each input and then each output, its address and the bytes from one
    sample to the next. The function returns how many periods it finished: fewer than ``count`` if
    a check failed, and then ``carry`` is as it was before that period.
    """

    assembly: str
    instructions: int
    tables: Array
    scratch_doubles: int


def lower(program: Program) -> Lowered:
    return _Lowering(program).finish()


class _Lowering:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.code = code = Code()
        self.arrays = Arrays(code)
        self.signals = [
            (self._signal_field(2 * k, "ptr"), Int(code, self._signal_field(2 * k + 1, "i64")))
            for k in range(len(program.inputs) + len(program.outputs))
        ]
        self.slots: list[View] = []
        self.registers: dict[int, Array] = {}  # the small carries, by their slot
        offset = 0
        for k, step in enumerate(program.carries):
            kind = program.ops[step].type
            slot = View.packed(code, "%carry", offset, kind)
            self.slots.append(slot)
            offset += kind.doubles
            if kind.size <= SMALL:
                self.registers[k] = unrolled(kind.shape, lambda at, s=slot: Variable(code, s[at]))  # type: ignore[misc]
        self.done = Variable(code, Int(code, "0"))

    def _signal_field(self, position: int, kind: str) -> str:
        address = self.code.emit(f"getelementptr i64, ptr %signals, i64 {position}")
        return self.code.emit(f"load {kind}, ptr {address}")

    def finish(self) -> Lowered:
        code, program = self.code, self.program
        with code.loop(0, Int(code, "%count")) as period:
            self.period = period
            values: list[Value] = []
            for op in program.ops:
                values.append(self._step(op, [values[step] for step in op.operands]))
            for k, steps in enumerate(program.writes):
                for sample, step in enumerate(steps):
                    self.arrays.copy(values[step], self._sample(len(program.inputs) + k, sample))
            self._carry_over([values[step] for step in program.carries])
            self.done.set(period + 1)
        code.lines += ["br label %leave", "leave:"]
        for k, variables in self.registers.items():
            self.arrays.copy(_read(variables), self.slots[k])
        code.lines.append(f"ret i64 {self.done.get()}")
        text = "\n".join([*sorted(code.declarations), _HEADER, *code.entry, *code.lines, "}"])
        tables = np.concatenate([np.zeros(0), *self.arrays.tables])
        return Lowered(text, len(code.lines), tables, self.arrays.scratch_doubles)

    def _sample(self, signal: int, sample: int) -> View:
        kind, rate = (self.program.inputs + self.program.outputs)[signal]
        pointer, stride = self.signals[signal]
        place = (self.period * rate + sample) * stride
        address = self.code.emit(f"getelementptr i8, ptr {pointer}, i64 {place}")
        return View.packed(self.code, address, 0, kind)

    def _step(self, op: Op, operands: list[Value]) -> Value:
        arrays, kind = self.arrays, op.type
        setting: Any = op.setting
        match op.name:
            case "literal":
                return arrays.literal(np.frombuffer(setting, kind.dtype).reshape(kind.shape))
            case "constant":
                return arrays.settle(View.packed(self.code, "%constants", setting, kind))
            case "read":
                return arrays.settle(self._sample(*setting))
            case "carry":
                return _read(self.registers[setting]) if kind.size <= SMALL else self.slots[setting]
            case "gather":
                numbers = np.frombuffer(setting, np.int64).reshape(kind.shape)
                return arrays.gather(numbers, kind, *operands)
            case "reduce":
                return linalg.reduce(arrays, kind, REAL[setting], *operands)
            case "matmul" | "substitute" | "triangularize":
                return getattr(linalg, op.name)(arrays, kind, *operands, **dict(setting or ()))
            case "require":
                with self.code.when(operands[0][()].equals(0.0), then_to="leave"):
                    return None
        is_complex = any(self.program.ops[step].type.is_complex for step in op.operands)
        return arrays.elementwise((COMPLEX if is_complex else REAL)[op.name], kind, *operands)

    def _carry_over(self, values: list[Value]) -> None:
        for k, value in enumerate(values):
            if isinstance(value, View) and value.pointer == "%carry" and value != self.slots[k]:
                # Another slot may be overwritten before this one is, so copy it aside first.
                values[k] = self.arrays.scratch(Type(value.shape, value.is_complex))
                self.arrays.copy(value, values[k])
        for k, value in enumerate(values):
            if k in self.registers:
                for variable, scalar in zip(self.registers[k].flat, value.flat, strict=True):
                    variable.set(scalar)
            elif value != self.slots[k]:
                self.arrays.copy(value, self.slots[k])


def _read(variables: Array) -> Array:
    return unrolled(variables.shape, lambda index: variables[index].get())
