"""From an integer program to the LLVM assembly of its loop over time.

A single number stays in a register, and an array lies in memory and is worked through in a loop.
Each step is held in as many 64-bit words as its width needs.

The function is ``periods(memory, tables, signals, count)``. It returns how many periods it has run,
which is fewer than ``count`` if a check failed. ``signals`` has an address for each input and output.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.assembly import WORD, Assembly, Int, Row, bits_for
from flowgraph.scheduler.integer.program import IntegerProgram, Register, Step

_MOST_RUNS = 4  # of consecutive entries in a gather; with more, a table of places is shorter


class Lowered(NamedTuple):
    """The code, its tables, and the layout of its memory, in words of 64 bits."""

    assembly: str
    tables: Array
    words: int
    registers: list[int]
    """Where each begins. A delay line has the place of its first entry, then its entries twice."""
    parameters: list[int]
    overflows: dict[str, int]  # where the count of each node lies


def lower(program: IntegerProgram) -> Lowered:
    return _Lowering(program).lowered()


class _Lowering:
    def __init__(self, program: IntegerProgram) -> None:
        self.program, self.code, self.words = program, Assembly(), 0
        self.tables: list[int] = []
        self.values: list[Int | Row] = []
        self.counts: dict[str, Row] = {}  # the overflows of each node, with those of this period
        self.registers = [
            self.reserve(2 * x.size + 1 if x.enters else x.size) for x in program.registers
        ]
        self.parameters = [self.reserve(len(each.codes)) for each in program.parameters]
        self.period = self.code.constant(0)

    def reserve(self, words: int) -> int:
        self.words += words
        return self.words - words

    def memory(self, offset: int, bits: int = WORD) -> Row:
        return Row(self.code, "%memory", WORD).shifted(offset).of(bits)

    def table(self, codes: Sequence[int], bits: int = WORD) -> Row:
        row = Row(self.code, "%tables", WORD).shifted(len(self.tables)).of(bits)
        self.tables += [code >> at & 2**WORD - 1 for code in codes for at in range(0, bits, WORD)]
        return row

    def lowered(self) -> Lowered:
        code, program = self.code, self.program
        with code.periods() as self.period:
            for step in program.steps:
                self.values.append(self.value(step))
            for k, output in enumerate(program.outputs):
                for sample, at in enumerate(output.steps):
                    size, rate = program.steps[at].size, len(output.steps)
                    row = self.sample(len(program.inputs) + k, sample, rate, size)
                    self.copy(self.values[at], row, size)
            following = [self.following(register) for register in program.registers]
            for number, value in enumerate(following):
                self.store(number, value)
            overflows = {name: self.reserve(1) for name in self.counts}
            for name, count in self.counts.items():
                self.memory(overflows[name])[0] = count[0]
        tables = np.array(self.tables, np.uint64)
        return Lowered(code.text(), tables, self.words, self.registers, self.parameters, overflows)

    def sample(self, signal: int, sample: int, rate: int, size: int) -> Row:
        return self.code.signal(signal).shifted(self.period * (rate * size) + sample * size)

    def value(self, step: Step) -> Int | Row:
        operands = [self.values[at] for at in step.operands]
        match step.operation:
            case ops.Literal(codes) if step.size == 1:
                return self.code.constant(codes[0], bits_for(step.word.width))
            case ops.Literal() | ops.Read() | ops.Setting() | ops.Held():
                row = self.source(step)
                return row[0] if step.size == 1 else row
            case ops.Gather() as gather:
                return self.gather(step, gather)
            case ops.Require():
                self.code.leave_unless(_entry(operands[0], 0), self.period)
                return operands[0]
            case ops.Product() | ops.Total() | ops.LookUp():
                return self.entry_by_entry(step, lambda k: self.of_arrays(step, operands, k))
        return self.entry_by_entry(
            step, lambda k: self.of_entries(step, [_entry(x, k) for x in operands])
        )

    def source(self, step: Step) -> Row:
        match step.operation:
            case ops.Literal(codes):
                return self.table(codes, bits_for(step.word.width))
            case ops.Read(port, sample):
                return self.sample(port, sample, self.program.inputs[port].rate, step.size)
            case ops.Setting(number):
                return self.memory(self.parameters[number])
        assert isinstance(step.operation, ops.Held)
        row = self.memory(self.registers[step.operation.number])
        return (
            row.shifted(row[0] + 1) if self.program.registers[step.operation.number].enters else row
        )

    def array_for(self, step: Step) -> Row:
        bits = bits_for(step.word.width)
        return self.memory(self.reserve(step.size * bits // WORD), bits)

    def entry_by_entry(self, step: Step, entry: Callable[[Int], Int]) -> Int | Row:
        if step.size == 1:
            return entry(self.code.constant(0)).resized(bits_for(step.word.width))
        result = self.array_for(step)
        with self.code.loop(step.size) as k:
            result[k] = entry(k)
        return result

    def copy(self, source: Int | Row, target: Row, count: int) -> None:
        with self.code.loop(count) as k:
            target[k] = _entry(source, k)

    def gather(self, step: Step, gather: ops.Gather) -> Int | Row:
        sources = [self.code.constant(0), *(self.values[at] for at in step.operands)]
        owners, entries = gather.sources(self.program.steps[at].size for at in step.operands)
        if step.size == 1:
            return self.entry_by_entry(step, lambda _: _entry(sources[owners[0]], int(entries[0])))
        result = self.array_for(step)
        for owner in np.unique(owners).tolist():
            places = np.flatnonzero(owners == owner)
            self.scatter(sources[owner], entries[places], result, places)
        return result

    def scatter(self, source: Int | Row, entries: Array, target: Row, places: Array) -> None:
        breaks = np.flatnonzero((np.diff(places) != 1) | (np.diff(entries) != 1)) + 1
        if len(breaks) >= _MOST_RUNS:
            here, there = self.table(entries.tolist()), self.table(places.tolist())
            with self.code.loop(len(places)) as k:
                target[there[k]] = _entry(source, here[k])
            return
        for run in np.split(np.arange(len(places)), breaks):
            part = source.shifted(int(entries[run[0]])) if isinstance(source, Row) else source
            self.copy(part, target.shifted(int(places[run[0]])), len(run))

    def of_entries(self, step: Step, operands: list[Int]) -> Int:
        first, bits = operands[0], bits_for(step.word.width)
        match step.operation:
            case ops.Shift(places):
                return first.resized(bits) << places
            case ops.Round(places, rounding):
                roomy = first.resized(bits_for(self.program.steps[step.operands[0]].word.width + 1))
                return roomy.rounded(places, rounding)
            case ops.Fit(width, overflow):
                assert step.node is not None
                fitted = first.wrapped(width) if overflow == "wrap" else first.saturated(width)
                if step.node.name not in self.counts:
                    self.counts[step.node.name] = self.code.variable(WORD)
                count = self.counts[step.node.name]
                count[0] = count[0] + fitted.compare("ne", first)
                return fitted
        assert isinstance(step.operation, ops.Entrywise)
        return self.code.entrywise(step.operation.name, bits, operands)

    def of_arrays(self, step: Step, operands: list[Int | Row], k: Int) -> Int:
        first, last, bits = operands[0], operands[-1], bits_for(step.word.width)
        match step.operation:
            case ops.LookUp(row):
                index, column = k.divided(row)
                return _entry(first, _entry(last, index).resized(WORD) * row + column)
            case ops.Total(count):
                return self.code.total(bits, count, lambda j: _entry(first, k * count + j))
        shape = step.operation
        assert isinstance(shape, ops.Product)
        i, column = k.divided(shape.columns)

        def term(j: Int) -> Int:
            factors = _entry(first, i * shape.inner + j), _entry(last, j * shape.columns + column)
            return self.code.entrywise("multiply", bits, factors)

        return self.code.total(bits, shape.inner, term)

    def following(self, register: Register) -> Int | Row:
        """The next value of a register, in a place that writing the registers does not touch."""
        step, value = self.program.steps[register.next], self.values[register.next]
        if isinstance(step.operation, ops.Held):
            return self.entry_by_entry(step, lambda k: _entry(value, k))
        return value

    def store(self, number: int, value: Int | Row) -> None:
        register, row = self.program.registers[number], self.memory(self.registers[number])
        size, count = register.size, self.program.steps[register.next].size
        if register.enters is None:
            self.copy(value, row, size)
            return
        old = row[0]
        row[0] = new = (old + (count if register.enters == "last" else size - count)).below(size)
        with self.code.loop(count) as k:
            place = ((old if register.enters == "last" else new) + k).below(size)
            row[place + 1] = row[place + (size + 1)] = _entry(value, k)


def _entry(value: Int | Row, k: Int | int) -> Int:
    """A single number stands for all entries."""
    return value[k] if isinstance(value, Row) else value
