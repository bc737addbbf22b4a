"""From a program to the LLVM assembly of one loop over time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native import elimination, indexing, linalg, operations
from flowgraph.scheduler.native.arrays import FEW, Arrays, Value, entry_of, in_registers, unrolled
from flowgraph.scheduler.native.code import Code, Int, Variable
from flowgraph.scheduler.native.complex_ufuncs import COMPLEX
from flowgraph.scheduler.native.memory import View
from flowgraph.scheduler.native.program import Program, Step, Type
from flowgraph.scheduler.native.rotations import triangularize
from flowgraph.scheduler.native.storage import Storage
from flowgraph.scheduler.native.ufuncs import REAL, Table
from flowgraph.scheduler.native.windows import Window, shift_of

_HEADER = (
    "define i64 @periods(ptr noalias %carry, ptr noalias %constants, ptr noalias %tables, "
    "ptr noalias %scratch, ptr noalias %signals, i64 %start, i64 %stop) "
    '"tune-cpu"="generic" {'  # a processor's own scheduling model takes long, and gains little
)


class Lowered(NamedTuple):
    """The function ``periods``, and the memory that it needs.

    For each input and then each output, ``signals`` holds the bytes from one sample to the next and
    an address for each lane. The other buffers hold the lanes of each real side by side. The
    function returns the period that it reached: less than ``stop`` if a check failed in any lane,
    and then ``carry`` is as it was before that period. ``carry`` is the state in the form that
    ``storage`` holds it in. Nothing in ``scratch`` has to last from one call to the next.
    """

    assembly: str
    instructions: int
    tables: Array
    scratch_reals: int
    storage: Storage


def lower(program: Program, lanes: int, can_fuse: bool) -> Lowered:
    return _Lowering(program, lanes, can_fuse).finish()


class _Lowering:
    def __init__(self, program: Program, lanes: int, can_fuse: bool) -> None:
        self.program = program
        self.code = code = Code(lanes, can_fuse)
        self.arrays = Arrays(code)
        self.signals = [
            (
                Int(code, self._field(first, "i64")),
                [self._field(first + 1 + k, "ptr") for k in range(lanes)],
            )
            for first in range(0, (1 + lanes) * len(program.inputs + program.outputs), 1 + lanes)
        ]
        self.slots: dict[int, View] = {}
        self.registers: dict[int, Array] = {}  # the small carries, by their slot
        self.windows: dict[int, Window] = {}  # the delay lines, by their slot
        self.storage = Storage()
        ends = np.cumsum([0, *(kind.doubles for kind in program.carry_types)])
        plain: list[Array] = []
        for k, kind in enumerate(program.carry_types):
            if shift_of(program, k) is None:
                self.slots[k] = View.packed(code, ("%carry",), lanes, self.storage.reals, kind)
                self.storage.reals += kind.doubles
                plain.append(np.arange(ends[k], ends[k + 1]))
            if kind.size <= FEW:
                self.registers[k] = unrolled(
                    kind.shape,
                    lambda at, k=k: Variable(code, self.slots[k][at]),  # type: ignore[misc]
                )
        self.storage.keep(np.concatenate([np.arange(0), *plain]), np.arange(self.storage.reals))
        for k, kind in enumerate(program.carry_types):
            if (shift := shift_of(program, k)) is not None:
                places = np.arange(ends[k], ends[k + 1])
                self.windows[k] = Window(self.arrays, self.storage, places, kind, shift)
        self.reached = Variable(code, Int(code, "%start"))
        code.lines = []

    def _field(self, position: int, kind: str) -> str:
        address = self.code.emit(f"getelementptr i64, ptr %signals, i64 {position}")
        return self.code.emit(f"load {kind}, ptr {address}")

    def finish(self) -> Lowered:
        code, program = self.code, self.program
        with code.loop(Int(code, "%start"), Int(code, "%stop")) as self.period:
            values: list[Value] = []
            fixed: list[bool] = []  # whether each step is the same in every period
            writes: dict[int, list[tuple[int, int]]] = {}
            for k, steps in enumerate(program.writes, len(program.inputs)):
                for sample, position in enumerate(steps):
                    writes.setdefault(position, []).append((k, sample))
            never_built = self._only_shifted() - writes.keys()
            for position, step in enumerate(program.steps):
                are_fixed = tuple(fixed[each] for each in step.operands)
                fixed.append(all(are_fixed) and not step.operation.varies)
                if position in never_built:
                    values.append(np.empty(0))
                    continue
                with code.hoisted() if fixed[-1] else nullcontext():
                    operands = [values[each] for each in step.operands]
                    values.append(self._step(step, operands, are_fixed))
                for place in writes.get(position, ()):  # at once, which frees its registers
                    self.arrays.copy(values[-1], self._sample(*place))
            for k, window in self.windows.items():
                window.take_in([values[x] for x in program.steps[program.carries[k]].operands])
            self._carry_over(
                {k: values[x] for k, x in enumerate(program.carries) if k not in self.windows}
            )
            for window in self.windows.values():
                window.slide()
            self.reached.set(self.period + 1)
        code.lines += ["br label %leave", "leave:"]
        for k, variables in self.registers.items():
            self.arrays.copy(_read(variables), self.slots[k])
        for window in self.windows.values():
            window.note_position()
        code.lines.append(f"ret i64 {self.reached.get()}")
        lines = [*code.entry, *code.preamble, *code.lines]
        text = "\n".join([*sorted(code.declarations), _HEADER, *lines, "}"])
        tables = np.concatenate([np.zeros(0), *self.arrays.tables])
        return Lowered(text, len(lines), tables, self.arrays.scratch_reals, self.storage)

    def _only_shifted(self) -> set[int]:
        """The steps that give the next value of a delay line, and that nothing else takes."""
        program = self.program
        taken = {position for step in program.steps for position in step.operands}
        taken.update(x for k, x in enumerate(program.carries) if k not in self.windows)
        return {program.carries[k] for k in self.windows} - taken

    def _sample(self, signal: int, sample: int) -> View:
        kind, rate = (self.program.inputs + self.program.outputs)[signal]
        stride, pointers = self.signals[signal]
        place = (self.period * rate + sample) * stride
        addresses = tuple(
            self.code.emit(f"getelementptr i8, ptr {p}, i64 {place}") for p in pointers
        )
        return View.packed(self.code, addresses, 1, 0, kind)

    def _step(self, step: Step, operands: list[Value], fixed: tuple[bool, ...]) -> Value:
        if not step.operands:
            return self._leaf(step.operation, step.type)
        is_complex = any(self.program.steps[each].type.is_complex for each in step.operands)
        lowering = _lowering(step.operation, COMPLEX if is_complex else REAL, fixed)
        return lowering(self.arrays, step.type, *operands)

    def _leaf(self, operation: operations.Operation, kind: Type) -> Value:
        match operation:
            case operations.Literal(data):
                return self.arrays.literal(np.frombuffer(data, kind.dtype).reshape(kind.shape))
            case operations.Constant(offset):
                return View.packed(self.code, ("%constants",), self.code.lanes, offset, kind)
            case operations.Read(signal, sample):
                view = self._sample(signal, sample)
                return in_registers(view) if kind.size <= FEW else view
            case operations.Carry(position) if position in self.windows:
                return self.windows[position].contents()
            case operations.Carry(position):
                return _read(self.registers[position]) if kind.size <= FEW else self.slots[position]
        raise NotImplementedError(f"{operation} has no lowering")

    def _carry_over(self, values: dict[int, Value]) -> None:
        for k, value in values.items():  # read all that lies in a slot before any is written
            if k in self.registers:
                values[k] = in_registers(value)
            elif (
                isinstance(value, View) and value.pointers == ("%carry",) and value != self.slots[k]
            ):
                values[k] = self.arrays.copied(value)
        for k, value in values.items():
            if k in self.registers:
                for variable, scalar in zip(
                    self.registers[k].flat, in_registers(value).flat, strict=True
                ):
                    variable.set(scalar)
            elif not (isinstance(value, View) and value == self.slots[k]):
                self.arrays.copy(value, self.slots[k])


def _lowering(
    operation: operations.Operation, ufuncs: Table, fixed: tuple[bool, ...]
) -> Callable[..., Value]:
    """What emits an operation, given the `Arrays`, the type of its result and its operands.

    ``fixed`` tells which operands are the same in every period.
    """
    match operation:
        case operations.Elementwise(name):
            return lambda arrays, kind, *operands: arrays.elementwise(ufuncs[name], kind, *operands)
        case operations.Gather(numbers):
            picks = np.frombuffer(numbers, np.int64)
            return lambda arrays, kind, *sources: arrays.gather(
                picks.reshape(kind.shape), kind, *sources
            )
        case operations.Reduce(name):
            return partial(linalg.reduce, function=ufuncs[name])
        case operations.Accumulate(name):
            return partial(linalg.accumulate, function=ufuncs[name])
        case operations.Matmul():
            return partial(linalg.matmul, fixed=fixed)
        case operations.Convolution(start):
            return partial(linalg.convolution, start=start)
        case operations.Triangularize(pivots):
            return partial(triangularize, pivots=pivots)
        case operations.LookUp(mode):
            return partial(indexing.look_up, mode=mode, is_table_fixed=fixed[0])
        case operations.Solve():
            return partial(elimination.solve, is_matrix_fixed=fixed[0])
    return _WITHOUT_SETTINGS[type(operation)]


def _require(arrays: Arrays, kind: Type, condition: Value) -> Value:
    arrays.code.leave_if(entry_of(condition).equals(0.0))
    return condition


_WITHOUT_SETTINGS: dict[type[operations.Operation], Callable[..., Value]] = {
    operations.Require: _require,
    operations.Substitute: linalg.substitute,
    operations.SortingOrder: indexing.sorting_order,
    operations.Determinant: elimination.determinant,
    operations.Cholesky: elimination.cholesky,
}


def _read(variables: Array) -> Array:
    return unrolled(variables.shape, lambda index: variables[index].get())
