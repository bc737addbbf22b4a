"""From a graph to its two files in fixed point: the structs, and what enters and leaves them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flowgraph.files.exchange.c.fixed import expressions as c
from flowgraph.files.exchange.c.fixed import library
from flowgraph.files.exchange.c.fixed.arrays import Index, Value, Writing, array, enclosed
from flowgraph.files.exchange.c.fixed.body import Body, room_of
from flowgraph.files.exchange.c.module import Module, Struct
from flowgraph.files.exchange.integers import program_of, remarks_on
from flowgraph.files.exchange.request import Request
from flowgraph.model.errors import EngineError
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import IntegerProgram, Register, Step, Word
from flowgraph.scheduler.integer.registers import too_wide_to_store

_NOTE = (
    "It computes in integers alone, and gives the bits of flowgraph's run_rounded. In a field of the "
    "format Qm.n, the code c stands for c / 2^n, and has m + n bits with the sign. An input or a "
    "parameter that has more bits than that overflows as its format says."
)


def write_fixed_c(request: Request) -> dict[Path, str]:
    """The source and the header."""
    program = program_of(request)
    if (reason := too_wide_to_store(program)) is not None:
        raise EngineError(f"{reason}. Bring their binary points closer together.")
    return _Writer(request.path, program).files()


class _Held(NamedTuple):
    """The fields of a register. A delay line is a ring, and ``head`` says where it begins."""

    buffer: Value
    head: str | None

    def contents(self) -> Value:
        buffer, head = self

        def entry(k: Index) -> c.Term:
            if head is None:
                return buffer.at(k)
            return buffer.at(f"ring({head} + {k}, {buffer.size})" if k else head)

        return Value(buffer.size, entry, reads_state=True)


class _Writer:
    def __init__(self, path: Path, program: IntegerProgram) -> None:
        widest = max((room_of(program.steps, step) for step in program.steps), default=0)
        limbs = (widest + 1) // library.LIMB + 1  # long division takes a bit more than its operands
        definitions = library.definitions(limbs)
        self._program = program
        self._module = module = Module(
            path,
            program.name,
            inputs=[each.name for each in program.inputs],
            outputs=[each.name for each in program.outputs],
            parameters=[each.name for each in program.parameters],
            own_names=definitions,
        )
        for name, lines in definitions.items():
            module.define(name, lines)
        module.notes += [_NOTE, *remarks_on(program)]
        self._init, self._step = (Writing(module, x, limbs) for x in (module.init, module.step))
        self._inputs = [
            _field(module.inputs, "in->", x.name, Word.of(x.format), x.shape, x.rate)
            for x in program.inputs
        ]
        self._parameters = [
            _field(module.parameters, "state->parameters.", x.name, Word.of(x.format), x.shape)[0]
            for x in program.parameters
        ]
        self._registers = list(map(self._register, program.registers))

    def _register(self, register: Register) -> _Held:
        state, bits, size = self._module.state, c.stored_bits(register.word.width), register.size
        shape = [] if size == 1 else [size]
        name = state.add(c.type_of(bits), register.name, shape, register.word.q_format)
        head = register.enters and "state->" + state.add("int32_t", f"{register.name} head")
        return _Held(array(f"state->{name}", size, bits), head)

    def files(self) -> dict[Path, str]:
        program, module, out = self._program, self._module, self._step
        self._write_init()
        values = Body(program, out, self._fetch).values
        out.block.remark("Nothing can fail from here on. Give the outputs, and move the state on.")
        for port in program.outputs:
            field = _field(
                module.outputs, "out->", port.name, port.word, port.shape, len(port.steps)
            )
            for sample, at in zip(field, port.steps, strict=True):
                out.copy(sample, values[at])
        following = {}
        for number, register in enumerate(program.registers):
            value = values[register.next]
            if register.size and program.steps[register.next].operation != ops.Held(number):
                name, width = f"next {register.name}", register.word.width
                following[number] = out.store(name, value, width) if value.reads_state else value
        for number, value in following.items():
            self._update(self._registers[number], value, program.registers[number].enters)
        out.block.add(f"return {module.ok};")
        return module.files()

    def _write_init(self) -> None:
        out = self._init
        for parameter, field in zip(self._program.parameters, self._parameters, strict=True):
            out.copy(field, out.constants(f"initial {parameter.name}", parameter.codes))
        for register, held in zip(self._program.registers, self._registers, strict=True):
            out.copy(held.buffer, out.constants(f"initial {register.name}", register.initial))
            if held.head is not None:
                out.block.add(f"{held.head} = 0;")

    def _fetch(self, step: Step) -> Value:
        match step.operation:
            case ops.Read(number, sample):
                port = self._program.inputs[number]
                return self._in_format(port.name, self._inputs[number][sample], port.format)
            case ops.Setting(number):
                parameter = self._program.parameters[number]
                return self._in_format(parameter.name, self._parameters[number], parameter.format)
        assert isinstance(step.operation, ops.Held)
        return self._registers[step.operation.number].contents()

    def _in_format(self, name: str, given: Value, form: FixedPoint) -> Value:
        """No step may overflow, whatever a caller has put into a field that has bits to spare."""
        width = Word.of(form).width
        if width == c.stored_bits(width) or not given.size:
            return given
        fit, bits = ops.Fit(width, form.overflow), c.computed_bits(width)
        fitted = Value(given.size, lambda k: c.applied(fit, bits, [given.at(k)]))
        return self._step.store(name, fitted, width)

    def _update(self, held: _Held, value: Value, enters: str | None) -> None:
        """New entries take the places of those that leave a ring, at either end."""
        out, size = self._step, held.buffer.size
        if enters == "first":
            out.block.add(f"{held.head} = ring({held.head} + {size - value.size}, {size});")
        out.copy(held.contents(), value)
        if enters == "last":
            out.block.add(f"{held.head} = ring({held.head} + {value.size}, {size});")


def _field(
    struct: Struct, access: str, name: str, word: Word, shape: Sequence[int], rate: int = 1
) -> list[Value]:
    """Add a field that keeps the shape of a sample, and return each sample's entries."""
    bits, remark = c.stored_bits(word.width), word.q_format
    samples = [] if rate == 1 else [rate]
    remark += f"; {rate} samples a step" if samples else ""
    field = access + struct.add(c.type_of(bits), name, [*samples, *shape], remark)

    def sample(name: str) -> Value:
        return Value(math.prod(shape), lambda k: c.Term(name + _subscripts(k, shape), bits))

    return [sample(f"{field}[{k}]" if samples else field) for k in range(rate)]


def _subscripts(k: Index, shape: Sequence[int]) -> str:
    """Those of the entry ``k``, counted row by row."""
    found = ""
    for axis, length in enumerate(shape):
        stride = math.prod(shape[axis + 1 :])
        if isinstance(k, int) or length == 1:
            index: Index = k // stride % length if isinstance(k, int) else 0
        else:
            index = k if stride == 1 else f"{enclosed(k)} / {stride}"
            if math.prod(shape[:axis]) > 1:
                index = f"{enclosed(k) if stride == 1 else index} % {length}"
        found += f"[{index}]"
    return found
