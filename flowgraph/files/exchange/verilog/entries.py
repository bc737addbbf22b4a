"""An integer program, entry by entry. Moving entries costs nothing, and neither do zeros."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from flowgraph.files.exchange.verilog.circuit import (
    Arithmetic,
    ByIndex,
    Check,
    Constant,
    Incoming,
    Period,
    Signal,
    Stored,
    Stream,
    Tunable,
    constant,
    entry_names,
    feeding,
)
from flowgraph.files.exchange.verilog.hierarchy import Hierarchy
from flowgraph.model.errors import EngineError
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.meaning import on_entries
from flowgraph.scheduler.integer.program import IntegerProgram, Step, Word

MOST_SIGNALS = 2_000_000
"""Every entry is an object here, and most are a line of Verilog."""

_ADD, _MULTIPLY = ops.Entrywise("add"), ops.Entrywise("multiply")
_NEUTRAL = {_ADD: 0, _MULTIPLY: 1}
_OF_EQUALS = {ops.Entrywise(name) for name in ("equal", "not_equal", "less", "less_equal")}


def period_of(program: IntegerProgram, hierarchy: Hierarchy) -> Period:
    """What the outputs and the checks need."""
    _refuse_if_huge(program)
    entries = _Entries(program, hierarchy)
    outputs = [
        Stream(each.name, each.word, each.shape, [entries.values[at] for at in each.steps])
        for each in program.outputs
    ]
    ends = [signal for stream in outputs for sample in stream.samples for signal in sample]
    needed = feeding([*ends, *(check.holds for check in entries.checks)])
    signals = [signal for signal in entries.made if signal in needed]
    parameters = [signal for parameter in entries.parameters for signal in parameter]
    return Period(signals, entries.inputs, outputs, parameters, entries.checks)


def _refuse_if_huge(program: IntegerProgram) -> None:
    sizes = Counter[str]()
    for operation, _, size, _, node, _ in program.steps:
        if not isinstance(operation, ops.Gather):
            terms = 2 * operation.inner if isinstance(operation, ops.Product) else 1
            sizes[str(node or "the inputs")] += size * terms
    if sizes.total() > MOST_SIGNALS:
        raise EngineError(
            f"the circuit would have over {MOST_SIGNALS:,} wires and registers, most of them for "
            f"{sizes.most_common(1)[0][0]}. Make that smaller, or export to C."
        )


class _Entries:
    """The signals of each step."""

    def __init__(self, program: IntegerProgram, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self.made: list[Signal] = []
        self.checks: list[Check] = []
        self.values: list[list[Signal]] = []
        self.inputs = [self._input(each) for each in program.inputs]
        self.parameters = [self._parameter(each) for each in program.parameters]
        self.registers = [self._register(each) for each in program.registers]
        for step in program.steps:
            self.values.append(self._value(step, [self.values[at] for at in step.operands]))
            if step.node is not None and step.port:
                hierarchy.name_token(step.node, step.port, self.values[-1])
        for register, held in zip(program.registers, self.registers, strict=True):
            new = self.values[register.next]
            kept = len(held) - len(new)
            following = held[len(new) :] + new if register.enters == "last" else new + held[:kept]
            for signal, operand in zip(held, following, strict=True):
                signal.operands = (operand,)

    def _input(self, port: ops.Input) -> Stream:
        word, names = Word.of(port.format), entry_names(port.name, port.shape)
        samples = [[Signal(Incoming(), word, name=x) for x in names] for _ in range(port.rate)]
        for sample in samples:
            self.hierarchy.name_token(None, port.name, sample)
        return Stream(port.name, word, port.shape, samples)

    def _parameter(self, parameter: ops.Parameter) -> list[Signal]:
        word, names = Word.of(parameter.format), entry_names(parameter.name, parameter.shape)
        pairs = zip(parameter.codes, names, strict=True)
        return [Signal(Tunable(code), word, name=name) for code, name in pairs]

    def _register(self, register: ops.Register) -> list[Signal]:
        scope, name = self.hierarchy.home_of(register)
        signals = [
            Signal(Stored(code), register.word, (), register.node, scope, entry)
            for code, entry in zip(register.initial, entry_names(name, register.shape), strict=True)
        ]
        self.hierarchy.name_edge(register, signals)
        self.made += signals
        return signals

    def _value(self, step: Step, operands: list[list[Signal]]) -> list[Signal]:
        match step.operation:
            case ops.Literal(codes):
                return [constant(code, step.word.point) for code in codes]
            case ops.Read(port, sample):
                return self.inputs[port].samples[sample]
            case ops.Setting(number):
                return self.parameters[number]
            case ops.Held(number):
                return self.registers[number]
            case ops.Gather(numbers):
                pool = [constant(0), *(signal for operand in operands for signal in operand)]
                return [pool[number] for number in numbers]
            case ops.Require(reason):
                if operands[0][0].source != Constant(1):
                    self.checks.append(Check(operands[0][0], step.node, reason))
                return operands[0]
        return self._computed(step, operands)

    def _computed(self, step: Step, operands: list[list[Signal]]) -> list[Signal]:
        first, last = operands[0], operands[-1]
        match step.operation:
            case ops.Product(rows, inner, columns):
                return [
                    self._dot(step, first[i * inner :][:inner], last[j::columns])
                    for i in range(rows)
                    for j in range(columns)
                ]
            case ops.Total(count):
                return [self._sum(step, first[k * count :][:count]) for k in range(step.size)]
            case ops.LookUp(row):
                return [
                    self._pick(step, index, first[j::row]) for index in last for j in range(row)
                ]
        assert isinstance(step.operation, Arithmetic)
        return [
            self._apply(step, step.operation, *(each[k % len(each)] for each in operands))
            for k in range(step.size)
        ]

    def _dot(self, step: Step, row: Sequence[Signal], column: Sequence[Signal]) -> Signal:
        pairs = zip(row, column, strict=True)
        return self._sum(step, [self._apply(step, _MULTIPLY, a, b) for a, b in pairs])

    def _sum(self, step: Step, terms: Sequence[Signal]) -> Signal:
        """A tree of adders. The sum is exact, so its order is free."""
        terms = [term for term in terms if term.source != Constant(0)]
        if len(terms) < 2:
            return terms[0] if terms else constant(0, step.word.point)
        half = math.ceil(len(terms) / 2)
        return self._apply(step, _ADD, self._sum(step, terms[:half]), self._sum(step, terms[half:]))

    def _pick(self, step: Step, index: Signal, choices: Sequence[Signal]) -> Signal:
        if isinstance(index.source, Constant):
            return choices[index.source.code]
        return self._new(step, ByIndex(), (index, *choices))

    def _apply(self, step: Step, operation: Arithmetic, *operands: Signal) -> Signal:
        codes = [x.source.code for x in operands if isinstance(x.source, Constant)]
        if len(codes) == len(operands):
            return constant(on_entries(operation)(*codes), step.word.point)
        if operation in _OF_EQUALS and operands[0] is operands[1]:
            return constant(on_entries(operation)(0, 0), step.word.point)
        if operation == _MULTIPLY and codes == [0]:
            return constant(0, step.word.point)
        if codes and operation in _NEUTRAL and codes[0] == _NEUTRAL[operation]:
            return next(x for x in operands if not isinstance(x.source, Constant))
        if operation == ops.Entrywise("select") and isinstance(operands[0].source, Constant):
            return operands[1 if codes[0] else 2]
        return self._new(step, operation, operands)

    def _new(
        self, step: Step, source: Arithmetic | ByIndex, operands: tuple[Signal, ...]
    ) -> Signal:
        scope = self.hierarchy.scope_of(step.node)
        self.made.append(Signal(source, step.word, operands, step.node, scope))
        return self.made[-1]
